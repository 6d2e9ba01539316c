"""`mlsf evaluate objects`."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from rich.table import Table
from typer import Argument, Option

from mlsf_core.errors import InputError
from mlsf_core.files import replacing, require_folder, write_whole
from mlsf_tools import console

if TYPE_CHECKING:
    from mlsf_tools.evaluation.average_precision import PrecisionCurve

    Curves = dict[str, dict[str, PrecisionCurve]]


def evaluate_objects(
    results: Annotated[Path, Argument(help="Folder of KITTI result files, from `mlsf detect`.")],
    labels: Annotated[
        Path, Option(help="KITTI's label_2 folder, or images with COCO, YOLO or VOC labels.")
    ],
    ids: Annotated[Path | None, Option(help="The frames to score; else all results.")] = None,
    out: Annotated[Path | None, Option(help="Folder for ap.json and the plot.")] = None,
) -> None:
    """Score 2D detections by KITTI's average precision at 40 recall points."""
    from mlsf_tools.evaluation.image_benchmark import MIN_IOU, score_images
    from mlsf_tools.labelling.image_sets import read_image_set

    if images := read_image_set(labels):
        if ids:
            raise InputError(f"{labels}: not KITTI's labels, so --ids does not apply")
        console.out.print(images.description)
        curves = score_images(require_folder(results), images)
        title = f"AP (labels) at IoU {MIN_IOU}"
    else:
        curves, count = _score_kitti(results, labels, ids)
        title = f"AP (labels) on {count} frames"
    table = Table("class", *curves["Car"], title=title)
    for kind, levels in curves.items():
        table.add_row(kind, *(f"{c.average:.1f} ({c.labels})" for c in levels.values()))
    console.out.print(table)
    if images and images.teacher:
        console.out.print(
            "The labels are model-labelled: this measures agreement with the teacher."
        )
    if out:
        _write(curves, out)


def _score_kitti(results: Path, labels: Path, ids: Path | None) -> tuple["Curves", int]:
    from mlsf_pipeline.recordings.kitti_files import numbered_files
    from mlsf_tools.evaluation.average_precision import DIFFICULTIES, MIN_IOU, precision_curve
    from mlsf_tools.recordings.kitti_labels import read_labels
    from mlsf_tools.recordings.kitti_objects import read_ids

    numbers = read_ids(ids) if ids else list(numbered_files(require_folder(results), (".txt",)))
    if not numbers:
        raise InputError(f"{ids or results}: no frames to score")
    truth, found = (
        [read_labels(require_folder(folder) / f"{number:06d}.txt") for number in numbers]
        for folder in (labels, results)
    )
    curves = {
        kind: {level: precision_curve(truth, found, kind, level) for level in DIFFICULTIES}
        for kind in MIN_IOU
    }
    return curves, len(numbers)


def _write(curves: "Curves", out: Path) -> None:
    import numpy as np
    from matplotlib.figure import Figure

    out.mkdir(parents=True, exist_ok=True)
    scores = {
        kind: {level: {"ap": c.average, "labels": c.labels} for level, c in levels.items()}
        for kind, levels in curves.items()
    }
    write_whole(out / "ap.json", json.dumps(scores, indent=2) + "\n")
    figure = Figure(figsize=(12, 4), layout="tight")
    for axes, (kind, levels) in zip(figure.subplots(1, len(curves)), curves.items(), strict=True):
        for level, curve in levels.items():
            recalls = np.linspace(0, 1, len(curve.precisions))
            axes.plot(recalls, curve.precisions, label=f"{level}: {curve.average:.1f}")
        axes.set(title=kind, xlabel="recall", ylabel="precision", xlim=(0, 1), ylim=(0, 1.02))
        axes.legend(loc="lower left")
    with replacing(out / "precision_recall.png") as draft:
        figure.savefig(draft)
