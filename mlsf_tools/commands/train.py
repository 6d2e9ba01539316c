"""`mlsf train` and `mlsf export`."""

import importlib.util
import os
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from mlsf_core.errors import InputError
from mlsf_core.files import read_bytes, write_whole
from mlsf_core.resources import file_or_shipped
from mlsf_core.settings import load
from mlsf_tools import console
from mlsf_tools.training.recipe import Recipe

if TYPE_CHECKING:
    from mlsf_tools.export.trained import Trained

Backbone = Annotated[
    str, Option(help="MobileNetV1 weights: an .npz file, or imagenet:WIDTH for Keras' download.")
]
_PRUNING = 0.005


def train(
    sources: Annotated[
        list[Path],
        Argument(help="KITTI object folders, labelled raw drives, or tracking image folders."),
    ],
    out: Annotated[Path, Option(help="Folder for checkpoints, curves and the model.")],
    recipe: Annotated[str, Option(help="mlsf, light, paper, or a YAML file like theirs.")] = "mlsf",
    ids: Annotated[Path | None, Option(help="The frames to use of object folders.")] = None,
    tracking_labels: Annotated[
        Path | None, Option(help="Folder with the tracking benchmark's label_02 and calib.")
    ] = None,
    camera_backbone: Backbone = "imagenet:0.5",
    lidar_backbone: Backbone = "imagenet:0.25",
    steps: Annotated[int | None, Option(min=1, help="In place of the recipe's.")] = None,
    seed: Annotated[int | None, Option(min=0, help="In place of the recipe's.")] = None,
    bfloat16: Annotated[
        bool, Option("--bfloat16", help="Mixed precision, for processors that have it.")
    ] = False,
    resume: Annotated[bool, Option("--resume", help="Continue from the last checkpoint.")] = False,
) -> None:
    """Train a detector, and export it as int8 TFLite."""
    from mlsf_tools.training.kitti_examples import find_examples
    from mlsf_tools.training.sample import CLASSES, PAPER_CLASSES
    from mlsf_tools.training.simulated_examples import simulated_examples

    settings = load(Recipe, file_or_shipped(recipe, "config/recipes", ".yaml"))
    changes = {"steps": steps, "seed": seed, "bfloat16": bfloat16 or None}
    settings = settings.model_copy(update={k: v for k, v in changes.items() if v is not None})
    classes = PAPER_CLASSES if settings.network == "paper" else CLASSES
    examples = [e for path in sources for e in find_examples(path, ids, tracking_labels, classes)]
    if (out / "checkpoints").exists() and not resume:
        raise InputError(f"{out}: holds an earlier run; pass --resume or another folder")
    _require_tensorflow()
    from mlsf_tools.training import run

    console.out.print(f"{len(examples)} labelled views, {settings.steps} steps")
    backbones = (camera_backbone, lidar_backbone)
    trained = run.train([*examples, *simulated_examples()], backbones, settings, out)
    _report(_write(trained, out, _PRUNING, quantise=True))


def export(
    models: Annotated[
        list[Path], Argument(help="Folders of `mlsf train`, or .tflite files to check and compile.")
    ],
    out: Annotated[Path, Option(help="Folder for the model files.")],
    prune: Annotated[
        float, Option(min=0, max=1, help="Share of its variance that a tower's layer may lose.")
    ] = _PRUNING,
    float32: Annotated[
        bool, Option("--float32", help="Leave it unquantised, for comparison on a CPU.")
    ] = False,
) -> None:
    """Prune, quantise, check against the Edge TPU's rules and, where possible, compile."""
    from mlsf_tools.export import compiler

    files = [_export_one(model, out, prune, quantise=not float32) for model in models]
    if float32:
        return
    for file in files:
        _report(file)
    if compiler.is_installed():
        for file in compiler.compile_together(files):
            console.out.print(f"{file}: every operation is mapped to the Edge TPU")
    else:
        console.out.print("edgetpu_compiler is not installed, so nothing was compiled.")


def _export_one(model: Path, out: Path, prune: float, quantise: bool) -> Path:
    if not model.is_dir():
        from mlsf_perception.detection.model_spec import embedded_spec

        source = file_or_shipped(model, "models", ".tflite")
        embedded_spec(source)  # refuses what is no TFLite model
        out.mkdir(parents=True, exist_ok=True)
        write_whole(out / source.name, read_bytes(source))
        return out / source.name
    _require_tensorflow()
    from mlsf_tools.export.trained import Trained

    return _write(Trained.load(model), out, prune, quantise)


def _write(trained: "Trained", out: Path, prune: float, quantise: bool) -> Path:
    from mlsf_tools.export import conversion, pruning

    if prune and trained.model.name == "mlsf":
        trained = pruning.prune(trained, prune)
    out.mkdir(parents=True, exist_ok=True)
    file = out / f"{trained.model.name}.tflite"
    write_whole(file, conversion.convert(trained, quantise))
    console.out.print(f"Wrote {file}")
    return file


def _report(file: Path) -> None:
    from mlsf_tools.export.edge_tpu_rules import inspect

    content = read_bytes(file)
    found = inspect(content)
    if found.problems:
        more = f" (and {len(found.problems) - 1} more)" if found.problems[1:] else ""
        raise InputError(f"{file}: not fit for the Edge TPU: {found.problems[0]}{more}")
    cost = f"{len(content) / 1e6:.2f} MB, {found.multiply_adds / 1e9:.2f} G multiply-adds"
    console.out.print(f"{file}: {cost}; passes the Edge TPU's rules")


def _require_tensorflow() -> None:
    if importlib.util.find_spec("tensorflow") is None:
        raise InputError("this needs TensorFlow: pip install '.[train]' in the checkout")
    os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "2")
