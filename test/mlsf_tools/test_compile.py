"""The installed library holds all that the stages call."""

import ast
import json
import os
import subprocess
import sys

import pytest

from mlsf_core.topology import Topology
from mlsf_perception.kernels.library import ROOT, UnusableError, open_library

WITHOUT_NUMBA = """
import json, sys
sys.modules["numba"] = sys.modules["llvmlite"] = None
from mlsf_tools.cli import main
for command in json.loads(sys.argv[1]):
    try:
        main(command)
    except SystemExit as stop:
        assert not stop.code, command
"""


@pytest.fixture(scope="module")
def library():
    try:
        return open_library()
    except UnusableError as error:
        if os.environ.get("MLSF_BUILT"):
            raise
        pytest.skip(f"run `mlsf compile`: {error}")


def is_kernel(node):
    return "kernel" in map(ast.unparse, getattr(node, "decorator_list", ()))


def names_in_python(node):
    """All that is named outside of kernels and imports."""
    if not is_kernel(node):
        yield getattr(node, "id", None) or getattr(node, "attr", None)
        for child in ast.iter_child_nodes(node):
            yield from names_in_python(child)


def test_every_kernel_that_python_calls_is_built(library):
    folders = [*ROOT.glob("mlsf_*"), ROOT / "fault_monitor", ROOT / "eba_node"]
    trees = {path: ast.parse(path.read_bytes()) for each in folders for path in each.rglob("*.py")}
    names = {path: set(names_in_python(tree)) for path, tree in trees.items()}
    called = set()
    for path, tree in trees.items():
        module = ".".join(path.relative_to(ROOT).with_suffix("").parts)
        if kernels := {node.name for node in tree.body if is_kernel(node)}:
            users = [path, *(each for each in trees if imports(trees[each], module))]
            called |= {f"{module}.{name}" for user in users for name in kernels & names[user]}
    assert called == library.manifest.entries.keys(), "kernel_exercise.py must reach them all"


def imports(tree, module):
    return any(
        module in (node.module, *(f"{node.module}.{alias.name}" for alias in node.names))
        for node in tree.body
        if isinstance(node, ast.ImportFrom)
    )


@pytest.mark.parametrize("config", [pytest.param("default", marks=pytest.mark.thorough), "coral"])
def test_a_real_drive_needs_no_numba(library, clip, tmp_path, config):
    replay = ["replay", str(clip), f"--config={config}", "--device=cpu"]
    runs = [(each.value, "main") for each in Topology] + [("ocsf", "all")]
    commands = [
        [
            *replay,
            f"--topology={topology}",
            f"--cameras={cameras}",
            "--overwrite",
            f"--out={tmp_path}",
        ]
        for topology, cameras in runs
    ]
    done = subprocess.run(
        [sys.executable, "-c", WITHOUT_NUMBA, json.dumps(commands)], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    # A stage goes on without an input that it cannot process, and only says so.
    assert "Numba" not in done.stdout + done.stderr


def test_an_unknown_cpu_is_refused(mlsf):
    outcome = mlsf("compile", "--cpu", "z80")
    assert outcome.status == 2
    assert "z80 is not one of" in outcome.err
