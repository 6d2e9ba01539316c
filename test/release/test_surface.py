"""A program written against release 60cd2ce keeps working: things may be added, and no more."""

import json
import os
import re
import runpy
import subprocess
import sys
from pathlib import Path

import pytest

SCRIPT = Path(__file__).with_name("surface.py")
read_record = runpy.run_path(str(SCRIPT))["read"]
CALLABLE = re.compile(r"(def|static|class|command|requires) \((.*)\)")


def parameters(text):
    """The positional names in order, the keyword names, the required names, and * or **."""
    positional, keywords, required, variadic, by_position = [], set(), set(), set(), True
    for item in filter(None, text.split(", ")):
        name = item.removesuffix("=")
        if item == "/":
            keywords.clear()
        elif item.startswith("*"):
            by_position = False
            variadic |= {re.match(r"\*+", item)[0]} if item != "*" else set()
        else:
            positional += [name] if by_position else []
            keywords.add(name)
            required |= {name} if name == item else set()
    return positional, keywords, required, variadic


def breach(old, new):
    if new is None:
        return "is gone"
    if old in ("", new):  # an entry without a description only has to exist
        return None
    before, after = CALLABLE.fullmatch(old), CALLABLE.fullmatch(new)
    change = f"was `{old}`, is `{new}`"
    if not (before and after and before[1] == after[1]):
        return change
    positional, keywords, required, variadic = parameters(before[2])
    now_positional, now_keywords, now_required, now_variadic = parameters(after[2])
    if lost := (keywords - now_keywords) | (variadic - now_variadic):
        return f"no longer takes {', '.join(sorted(lost))}: {change}"
    if now_positional[: len(positional)] != positional or (
        "*" in variadic and now_positional != positional
    ):
        return f"has moved a parameter: {change}"
    if demanded := now_required - required:
        return f"now requires {', '.join(sorted(demanded))}: {change}"
    return None


def breaches(released, today):
    found = {key: breach(description, today.get(key)) for key, description in released.items()}
    return [f"{key} {problem}" for key, problem in found.items() if problem]


@pytest.fixture(scope="module")
def today():
    same_code = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    done = subprocess.run([sys.executable, SCRIPT], env=same_code, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


@pytest.mark.parametrize(
    "part", ["python", "python_ros", "commands", "launch", "nodes", "topics", "config", "messages"]
)
def test_all_that_the_release_offered_is_still_there(today, need, part):
    if part in ("python_ros", "topics"):
        need("rclpy")
    released = read_record(part)
    assert released
    found = breaches(released, today[part])
    assert not found, "\n".join(["This breaks programs written against 60cd2ce:", *found])


@pytest.mark.parametrize(
    ("old", "new", "complaint"),
    [
        ("", None, "is gone"),
        ("def (a, b=)", "def (a)", "no longer takes b"),
        ("def (a, b=)", "def (a, c=)", "no longer takes b"),
        ("def (a, b=)", "def (a, /, b=)", "no longer takes a"),
        ("def (a, **more)", "def (a)", "no longer takes **"),
        ("def (a, b)", "def (b, a)", "has moved"),
        ("def (a, b=)", "def (a, *, b=)", "has moved"),
        ("def (a, *rest)", "def (a, b=, *rest)", "has moved"),
        ("class (a, b=)", "class (a, c=, b=)", "has moved"),
        ("def (a, b=)", "def (a, b)", "now requires b"),
        ("command (*, --out)", "command (*, --out, --rig)", "now requires --rig"),
        ("static (a)", "def (a)", "was `static (a)`"),
        ("default 'ocsf'", "default 'odsf'", "was `default 'ocsf'`"),
        ("uint8 level", "uint8 level; bool new", "was `uint8 level`"),
    ],
)
def test_a_breaking_change_is_named(old, new, complaint):
    (found,) = breaches({"thing": old}, {} if new is None else {"thing": new})
    assert found.startswith(f"thing {complaint}")


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("def (a, b)", "def (a, b=, c=, *, d=)"),
        ("def (a, *, b=)", "def (a, b=)"),
        ("class (*, a, b=)", "class (*, c=, b=, a)"),
        ("command (source, *, --out)", "command (source, *, --new=, --out)"),
    ],
)
def test_an_addition_passes(old, new):
    assert breaches({"thing": old}, {"thing": new, "another": "def (a)"}) == []
