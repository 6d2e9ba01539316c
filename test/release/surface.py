"""Describes what programs can depend on, as entries of a name and a description.

`python surface.py` prints today's entries as JSON. It has a process of its own because it puts
stand-ins in place of TensorFlow and `launch`.

`python surface.py FOLDER` writes a release's record, when run in that release's checkout with
PYTHONPATH=. set. A record is never written again: a failing test means that the code must change.
"""

import ast
import dataclasses
import enum
import importlib
import importlib.util
import inspect
import json
import re
import runpy
import sys
import textwrap
import typing
from importlib.machinery import ModuleSpec
from pathlib import Path

from pydantic import BaseModel

HERE = Path(__file__).absolute().parent
RECORD = HERE / "60cd2ce" / "surface"
PACKAGES = (
    "mlsf_core",
    "calibration",
    "mlsf_perception",
    "fault_monitor",
    "eba_node",
    "mlsf_pipeline",
    "mlsf_tools",
)
PROTOCOLS = re.compile(r"__(call|len|iter|next|getitem|contains|enter|exit|bool)__")
SENSOR_AND_VIEW_TOPICS = ("<camera>/camera_info", "twist", "odom", "imu", "annotated", "markers")


class StandIn:
    """Any module, class or result of a library. It remembers how it was called."""

    __path__ = ()

    def __init__(self, called, arguments=(), keywords=None):
        self.called, self.arguments, self.keywords = called, arguments, keywords or {}

    def __getattr__(self, name):
        if name.startswith("__"):
            raise AttributeError(name)
        return StandIn(name)

    def __call__(self, *arguments, **keywords):
        decorates = len(arguments) == 1 and inspect.isclass(arguments[0])
        return arguments[0] if decorates else StandIn(self.called, arguments, keywords)

    def __mro_entries__(self, _):
        return (type(self.called, (), {}),)

    def __or__(self, _):
        return self

    __ror__ = __or__


class StandInImporter:
    def find_spec(self, name, *_):
        wanted = name.partition(".")[0] in ("keras", "tensorflow", "launch", "launch_ros")
        return ModuleSpec(name, self, is_package=True) if wanted else None

    def create_module(self, spec):
        return StandIn(spec.name)

    def exec_module(self, _):
        pass


def signature(function, skip=0):
    """Such as "(a, b=, *, c=)", where "=" marks a default."""
    parameters = list(inspect.signature(function).parameters.values())[skip:]
    bare = [
        p.replace(annotation=p.empty, default=p.empty if p.default is p.empty else 0)
        for p in parameters
    ]
    return str(inspect.Signature(bare)).replace("=0", "=")


def is_ours(kind):
    return kind.__module__.partition(".")[0] in PACKAGES


def constructor(kind):
    if issubclass(kind, BaseModel):
        fields = (name + "=" * (not f.is_required()) for name, f in kind.model_fields.items())
        return f"({', '.join(['*', *fields])})"
    if issubclass(kind, enum.Enum) or getattr(kind, "_is_protocol", False):
        return "()"
    own = any(is_ours(base) and {"__init__", "__new__"} & {*vars(base)} for base in kind.__mro__)
    return signature(kind) if own else "()"


def attributes_set_on_self(kind):
    """No instance is at hand, so the methods' source has to tell."""
    for method in map(inspect.unwrap, filter(inspect.isfunction, vars(kind).values())):
        if Path(method.__code__.co_filename).is_file():  # generated ones have none
            for node in ast.walk(ast.parse(textwrap.dedent(inspect.getsource(method)))):
                stored = isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store)
                if stored and getattr(node.value, "id", "") == "self":
                    yield node.attr


def choices(annotation):
    if typing.get_origin(annotation) is typing.Literal:
        return list(typing.get_args(annotation))
    if isinstance(annotation, enum.EnumMeta):
        return [member.value for member in annotation]
    return [choice for part in typing.get_args(annotation) for choice in choices(part)]


def members(kind, owners):
    for owner in reversed(owners):
        for name in [*inspect.get_annotations(owner), *attributes_set_on_self(owner)]:
            yield name, ""
        for name, value in vars(owner).items():
            if issubclass(kind, BaseModel) and name.startswith("model_"):
                continue  # pydantic's own, which differ between its versions
            if isinstance(value, staticmethod | classmethod):
                yield name, f"static {signature(getattr(kind, name))}"
            else:
                yield name, f"def {signature(value, skip=1)}" if inspect.isfunction(value) else ""
    if dataclasses.is_dataclass(kind):
        yield from ((field.name, "") for field in dataclasses.fields(kind))
    if issubclass(kind, enum.Enum):
        yield from ((name, repr(member.value)) for name, member in kind.__members__.items())


def describe(name, value, recording):
    """A record leaves out what a public base class's own entries hold."""
    if not inspect.isclass(value) or typing.get_origin(value) or not is_ours(value):
        is_function = inspect.isfunction(inspect.unwrap(value)) if callable(value) else False
        yield name, f"def {signature(value)}" if is_function else ""
        return
    yield name, f"class {constructor(value)}"
    for base in value.__bases__ if recording else value.__mro__:
        if base.__name__ not in ("object", "Generic", "Protocol") and base.__name__[0] != "_":
            yield f"{name} is a {base.__name__}", ""
    owners = [base for base in value.__mro__ if is_ours(base)]
    if recording:
        owners = [base for base in owners if base is value or base.__name__[0] == "_"]
    for member, description in dict(members(value, owners)).items():
        if member[0] != "_" or PROTOCOLS.fullmatch(member):
            yield f"{name}.{member}", description
    if issubclass(value, BaseModel):
        for field, info in value.model_fields.items():
            yield from ((f"{name}.{field} takes {c!r}", "") for c in choices(info.annotation))


def python(names, recording):
    """Names are looked up where the release had them, so one may move if it is imported back."""
    for module_name, wanted in names.items():
        if module_name.endswith(".__main__"):  # importing it would run the command
            yield from [(module_name, "module")] if importlib.util.find_spec(module_name) else []
            continue
        try:
            module = importlib.import_module(module_name)
        except ImportError as error:
            yield module_name, f"not importable ({error})"
            continue
        yield module_name, "module"
        for name, in_full in wanted.items():
            if hasattr(module, name):
                key = f"{module_name}.{name}"
                yield from (
                    describe(key, getattr(module, name), recording) if in_full else [(key, "")]
                )


def defined_names(root):
    """What each module defines, and what the release's own code imports through it."""
    names, imports = {}, []
    for file in sorted(file for package in PACKAGES for file in (root / package).rglob("*.py")):
        module = ".".join(file.relative_to(root).with_suffix("").parts).removesuffix(".__init__")
        tree, found = ast.parse(file.read_bytes()), []
        imports += [node for node in ast.walk(tree) if isinstance(node, ast.ImportFrom)]
        for node in tree.body:
            if isinstance(node, ast.FunctionDef | ast.ClassDef):
                found.append(node.name)
            elif isinstance(node, ast.Assign | ast.AnnAssign):
                for target in getattr(node, "targets", None) or [node.target]:
                    found += [n.id for n in ast.walk(target) if isinstance(n, ast.Name)]
        names[module] = {name: True for name in found if name[0] != "_"}
    for node in imports:
        for alias in node.names if node.module in names else ():
            if f"{node.module}.{alias.name}" not in names and alias.name[0] != "_":
                names[node.module].setdefault(alias.name, False)
    return names


def recorded_names():
    names, module = {}, None
    for key, description in (read("python") | read("python_ros")).items():
        if description == "module":
            module = key
            names[module] = {}
        else:
            names[module][re.split(r"[. ]", key.removeprefix(f"{module}."))[0]] = True
    return names


def commands():
    from typer.main import get_command

    from mlsf_tools.cli import app

    def walk(name, command):
        # Where typer keeps a flag's choices depends on its version.
        hints = typing.get_type_hints(inspect.unwrap(command.callback)) if command.params else {}
        arguments = [p for p in command.params if p.param_type_name == "argument"]
        options = [p for p in command.params if p.param_type_name == "option"]
        usage = [p.name + "=" * (not p.required) for p in arguments]
        usage += ["*", *(p.opts[0] + "=" * (not p.required) for p in options)] if options else []
        yield name, f"command ({', '.join(usage)})"
        for parameter in command.params:
            for flag in [*parameter.opts, *parameter.secondary_opts]:
                if parameter in options:
                    yield f"{name} {flag}", "switch" if parameter.is_flag else "takes a value"
                if parameter.multiple or parameter.nargs == -1:
                    yield f"{name} {flag} repeats", ""
                for choice in choices(hints.get(parameter.name)):
                    yield f"{name} {flag} takes {choice}", ""
        for child, subcommand in getattr(command, "commands", {}).items():
            yield from walk(f"{name} {child}", subcommand)

    return walk("mlsf", get_command(app))


def launch(root):
    for file in sorted((root / "launch").glob("*.launch.py")):
        actions = runpy.run_path(str(file))["generate_launch_description"]().arguments[0]
        required = []
        for action in actions:
            given = action.keywords
            if action.called == "DeclareLaunchArgument":
                name = action.arguments[0]
                required += [] if "default_value" in given else [name]
                yield f"{file.name} {name}", f"default {given.get('default_value')!r}"
                yield from (
                    (f"{file.name} {name} takes {c}", "") for c in given.get("choices") or ()
                )
            elif action.called == "IncludeLaunchDescription":
                yield f"{file.name} includes {Path(action.arguments[0]).name}", ""
                for name, value in given["launch_arguments"]:
                    yield f"{file.name} sets {name}", value
        yield file.name, f"requires ({', '.join(required)})"


def nodes(root):
    from mlsf_core.topology import Topology

    build = (root / "CMakeLists.txt").read_text()
    stages = root.glob(re.search(r'GLOB stages .*"(.*)"', build)[1])
    others = re.search(r"foreach\(path \$\{stages\}([^)]*)\)", build)[1].split()
    yield from ((f"executable {name}", "") for name in (*(s.stem for s in stages), *others))
    for topology in Topology:
        for name, wiring in topology.nodes().items():
            node = f"{topology.value} {name}"
            yield node, f"side {wiring.side.value}"
            for topic in filter(None, [*wiring.reads, wiring.feedback]):
                yield f"{node} reads {topic}", ""
            yield from ((f"{node} writes {topic}", "") for topic in wiring.writes)


def topics():
    from mlsf_core.ros.topics import describe
    from mlsf_core.topology import NAMESPACE, Topology

    wirings = [wiring for topology in Topology for wiring in topology.nodes().values()]
    wired = {topic for wiring in wirings for topic in (*wiring.reads, *wiring.writes)}
    for topic in sorted({*wired, *SENSOR_AND_VIEW_TOPICS} - {"<ego>"}):
        for kind in describe(topic).types:
            package = kind.__module__.partition(".")[0]
            yield f"/{NAMESPACE}/{topic} carries {package}/{kind.__name__}", ""


def config():
    """These are also the nodes' parameters."""
    from mlsf_tools.config import Config

    for section, settings in Config():
        for key in type(settings).model_fields:
            yield f"{section}.{key}", ""
            if key in settings.tunable:
                yield f"{section}.{key} can change while running", ""


def messages(root):
    """One entry for a whole message, since even a new field makes its bags unreadable."""
    for file in sorted((root / "msg").glob("*.msg")):
        lines = (" ".join(line.partition("#")[0].split()) for line in file.read_text().split("\n"))
        yield file.name, "; ".join(filter(None, lines))


def surface(root, names, recording=False):
    sys.meta_path.insert(0, StandInImporter())
    with_ros = {m: names[m] for m in names if "ros" in m.split(".") or m.endswith(".node")}
    parts = {
        "python": python({m: names[m] for m in names if m not in with_ros}, recording),
        "commands": commands(),
        "launch": launch(root),
        "nodes": nodes(root),
        "config": config(),
        "messages": messages(root),
    }
    if importlib.util.find_spec("rclpy"):
        parts |= {"python_ros": python(with_ros, recording), "topics": topics()}
    return {part: dict(entries) for part, entries in parts.items()}


def read(part):
    lines = (RECORD / f"{part}.txt").read_text().splitlines()
    return dict(line.partition(": ")[::2] for line in lines)


def write(folder):
    folder.mkdir(parents=True)
    for part, entries in surface(Path.cwd(), defined_names(Path.cwd()), recording=True).items():
        lines = (f"{key}: {text}\n" if text else f"{key}\n" for key, text in entries.items())
        (folder / f"{part}.txt").write_text("".join(lines))


if __name__ == "__main__":
    if sys.argv[1:]:
        write(Path(sys.argv[1]))
    else:
        print(json.dumps(surface(HERE.parents[1], recorded_names())))
