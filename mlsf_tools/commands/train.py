"""`mlsf train` and `mlsf export`."""

import math
import os
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from mlsf_core.errors import InputError, require
from mlsf_core.files import read_bytes, write_whole
from mlsf_core.resources import file_or_shipped
from mlsf_core.settings import load
from mlsf_tools import console
from mlsf_tools.training.export.sizes import Size, parse_size, smaller
from mlsf_tools.training.recipe import Recipe

if TYPE_CHECKING:
    from mlsf_tools.training.examples.sample import Example
    from mlsf_tools.training.export.trained import Trained

Backbone = Annotated[
    str, Option(help="MobileNetV1 weights: an .npz file, or imagenet:WIDTH for Keras' download.")
]
_PRUNING = 0.005


def train(
    sources: Annotated[
        list[Path],
        Argument(
            help="Images with COCO, YOLO or VOC labels; KITTI object folders, labelled raw drives, "
            "or tracking image folders."
        ),
    ],
    out: Annotated[Path, Option(help="Folder for checkpoints, curves and the model.")],
    recipe: Annotated[
        str | None,
        Option(help="mlsf (tune with --from), light, paper, or a YAML file like theirs."),
    ] = None,
    ids: Annotated[Path | None, Option(help="The frames to use of object folders.")] = None,
    tracking_labels: Annotated[
        Path | None, Option(help="Folder with the tracking benchmark's label_02 and calib.")
    ] = None,
    camera_backbone: Annotated[
        str, Option(help="As --lidar-backbone, or the .weights file of Yolo-Fastest.")
    ] = "imagenet:0.5",
    lidar_backbone: Backbone = "imagenet:0.25",
    steps: Annotated[int | None, Option(min=1, help="In place of the recipe's.")] = None,
    seed: Annotated[int | None, Option(min=0, help="In place of the recipe's.")] = None,
    bfloat16: Annotated[
        bool, Option("--bfloat16", help="Mixed precision, for processors that have it.")
    ] = False,
    resume: Annotated[bool, Option("--resume", help="Continue from the last checkpoint.")] = False,
    start: Annotated[
        Path | None,
        Option("--from", help="Fine-tune this: a run's folder, or a model with its .keras file."),
    ] = None,
) -> None:
    """Train a detector, and export it as int8 TFLite."""
    from mlsf_tools.training.examples.sample import CLASSES, PAPER_CLASSES
    from mlsf_tools.training.examples.simulated import simulated_examples

    recipe = recipe or ("tune" if start else "mlsf")
    settings = load(Recipe, file_or_shipped(recipe, "config/recipes", ".yaml"))
    changes = {"steps": steps, "seed": seed, "bfloat16": bfloat16 or None}
    settings = settings.model_copy(update={k: v for k, v in changes.items() if v is not None})
    earlier = _load(start) if start else None
    if earlier:
        form = {"network": earlier.model.name, "image_size": earlier.spec.image_size}
        settings = settings.model_copy(update=form)
    classes = PAPER_CLASSES if settings.network == "paper" else CLASSES
    examples = [e for path in sources for e in _examples(path, ids, tracking_labels, classes)]
    if (out / "checkpoints").exists() and not resume:
        raise InputError(f"{out}: holds an earlier run; pass --resume or another folder")
    _require_tensorflow()
    from mlsf_tools.training import run

    console.out.print(f"{len(examples)} labelled views, {settings.steps} steps")
    backbones = (camera_backbone, lidar_backbone)
    trained = run.train([*examples, *simulated_examples()], backbones, settings, out, earlier)
    _report(_write(trained, out, _PRUNING, quantise=True))


def _examples(
    folder: Path, ids: Path | None, tracking: Path | None, classes: tuple[str, ...]
) -> list["Example"]:
    from mlsf_tools.training.examples.images import image_examples
    from mlsf_tools.training.examples.kitti import find_examples
    from mlsf_tools.training.labelling.image_sets import image_files, read_image_set

    is_kitti = (folder / "label_2").is_dir() or (folder / "tracklet_labels.xml").exists()
    if not is_kitti and (images := read_image_set(folder)):
        console.out.print(images.description)
        return image_examples(images, classes)
    if not is_kitti and not (tracking and image_files(folder)[0].stem.isdecimal()):
        raise InputError(
            f"{folder}: holds no labels; `mlsf label` makes them, "
            "and a tracking sequence's images need --tracking-labels"
        )
    return find_examples(folder, ids, tracking, classes)


def _load(model: Path) -> "Trained":
    _require_tensorflow()
    from mlsf_tools.training.export.trained import Trained

    return Trained.load(model) if model.is_dir() else Trained.beside(_model_file(model))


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
    size: Annotated[
        str | None, Option(help="Another input size, such as 640x192. It needs float weights.")
    ] = None,
) -> None:
    """Prune, quantise, check against the Edge TPU's rules and, where possible, compile."""
    from mlsf_tools.training.export import compiler

    wanted = parse_size(size) if size else None
    files = [_export_one(model, out, prune, not float32, wanted) for model in models]
    if float32:
        return
    for file in files:
        _report(file)
    if not compiler.is_installed():
        console.out.print("edgetpu_compiler is not installed, so nothing was compiled.")
        return
    while True:
        try:
            compiled = compiler.compile_together(files)
            break
        except compiler.TooLargeError:
            if not _shrink_largest(models, files, prune):
                raise
    for file in compiled:
        console.out.print(f"{file}: every operation is mapped to the Edge TPU")


def _shrink_largest(models: list[Path], files: list[Path], prune: float) -> bool:
    """Exports the model with the largest input again, smaller. False if none can be."""
    from mlsf_perception.detection.model_spec import embedded_spec

    choices = [
        (size, model, file)
        for model, file in zip(models, files, strict=True)
        if model.is_dir() or _model_file(model).with_suffix(".keras").exists()
        if (spec := embedded_spec(file)) and (size := smaller(spec.image_size))
    ]
    if choices:
        size, model, file = max(choices, key=lambda choice: math.prod(choice[0]))
        console.note(f"{file}: too large for the compiler, so trying {size[0]}x{size[1]}")
        _report(_export_one(model, file.parent, prune, True, size))
    return bool(choices)


def _export_one(model: Path, out: Path, prune: float, quantise: bool, size: Size | None) -> Path:
    if not model.is_dir() and not size:
        from mlsf_perception.detection.model_spec import embedded_spec

        source = _model_file(model)
        embedded_spec(source)  # refuses what is no TFLite model
        out.mkdir(parents=True, exist_ok=True)
        write_whole(out / source.name, read_bytes(source))
        return out / source.name
    trained = _load(model)
    name = None if model.is_dir() else _model_file(model).stem
    return _write(trained.resized(size) if size else trained, out, prune, quantise, name)


def _model_file(model: Path) -> Path:
    return file_or_shipped(model, "models", ".tflite")


def _write(
    trained: "Trained", out: Path, prune: float, quantise: bool, name: str | None = None
) -> Path:
    from mlsf_tools.training.export import conversion, pruning

    if prune and trained.model.name == "mlsf":
        trained = pruning.prune(trained, prune)
    out.mkdir(parents=True, exist_ok=True)
    file = out / f"{name or trained.model.name}.tflite"
    write_whole(file, conversion.convert(trained, quantise))
    console.out.print(f"Wrote {file}")
    return file


def _report(file: Path) -> None:
    from mlsf_tools.training.export.edge_tpu_rules import inspect

    content = read_bytes(file)
    found = inspect(content)
    if found.problems:
        more = f" (and {len(found.problems) - 1} more)" if found.problems[1:] else ""
        raise InputError(f"{file}: not fit for the Edge TPU: {found.problems[0]}{more}")
    cost = f"{len(content) / 1e6:.2f} MB, {found.multiply_adds / 1e9:.2f} G multiply-adds"
    console.out.print(f"{file}: {cost}; passes the Edge TPU's rules")


def _require_tensorflow() -> None:
    require("tensorflow", "train")
    os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "2")
    # TensorFlow leaves oneDNN off without AVX-512, where it still saves a quarter of each step.
    os.environ.setdefault("TF_ENABLE_ONEDNN_OPTS", "1")
