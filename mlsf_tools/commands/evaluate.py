"""`mlsf evaluate`."""

import json
from dataclasses import asdict, astuple
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from rich.table import Column, Table
from typer import Argument, Option

from mlsf_core.errors import InputError
from mlsf_core.files import replacing, require_folder, write_whole
from mlsf_tools import console


def evaluate_clusters(
    drives: Annotated[list[Path], Argument(help="KITTI raw drives with tracklet_labels.xml.")],
    config: Annotated[Path | None, Option(help="Settings YAML, or a shipped one's name.")] = None,
) -> None:
    """Count the labelled objects that the LiDAR's boxes find, split, or merge with others."""
    from mlsf_perception.lidar.clusterer import Clusterer
    from mlsf_pipeline.config import read_config
    from mlsf_pipeline.recordings.kitti.drive import KittiDrive
    from mlsf_pipeline.recordings.kitti.labels import read_tracklets
    from mlsf_tools.evaluation.clusters import COLUMNS, Outcome, judge, tabulate

    settings = read_config(config).clusterer
    labelled = [(KittiDrive(d), read_tracklets(d / "tracklet_labels.xml")) for d in drives]
    outcomes: list[Outcome] = []
    for drive, labels in labelled:
        clusterer, scans = Clusterer(drive.rig(), settings), 0
        for frame in console.progress(drive.frames(()), drive.folder.name, len(drive)):
            if frame.scan is not None:
                boxes = clusterer(frame.stamp, frame.scan).items
                outcomes += judge(frame.scan, boxes, labels.get(frame.number, ()))
                scans += 1
        console.report_skipped(drive.problems, succeeded=scans)
        if not scans:
            raise InputError(f"{drive.folder}: has no scans")
    table = Table(*COLUMNS)
    for row in tabulate(outcomes):
        table.add_row(*row)
    console.out.print(table)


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
    from mlsf_tools.evaluation.detector_benchmark import MIN_IOU, score_images
    from mlsf_tools.training.labelling.image_sets import read_image_set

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
    from mlsf_pipeline.recordings.kitti.drive import numbered_files
    from mlsf_pipeline.recordings.kitti.labels import read_labels
    from mlsf_pipeline.recordings.kitti.objects import read_ids
    from mlsf_tools.evaluation.average_precision import DIFFICULTIES, MIN_IOU, precision_curve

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


def evaluate_replay(
    replays: Annotated[list[Path], Argument(help="Folders from `mlsf replay`, to compare.")],
    drive: Annotated[Path, Option(help="The KITTI raw drive that was replayed.")],
    labels: Annotated[
        Path | None, Option(help="A tracking label file; else the drive's tracklet_labels.xml.")
    ] = None,
    max_range: Annotated[float, Option(help="How far out positions are scored, m.")] = 30.0,
    out: Annotated[Path | None, Option(help="Folder for evaluation.json and plots.")] = None,
) -> None:
    """Score replays against a drive's labels: 2D AP, 3D position, speed and ids."""
    from mlsf_pipeline.recordings.kitti.drive import KittiDrive
    from mlsf_pipeline.scoring.ground_truth import read_ground_truth
    from mlsf_tools.evaluation.replay_report import score_table, write_report
    from mlsf_tools.evaluation.replay_score import read_replay, score_replay

    if not 0 < max_range < float("inf"):
        raise InputError(f"--max-range: needs a distance above 0, not {max_range:g}")
    results = [read_replay(path) for path in replays]
    names = [result.path.resolve().parent.name for result in results]
    if len(set(names)) < len(names):
        names = [str(path) for path in replays]
    recording = KittiDrive(drive)
    truth = read_ground_truth(recording, labels)
    camera = recording.rig().main_camera
    scores = {
        name: score_replay(result, truth, camera, max_range)
        for name, result in console.progress(list(zip(names, results, strict=True)), "Scoring")
    }
    console.out.print(score_table(scores))
    if scores[names[0]]["tracking"] is None:
        console.err.print("HOTA and MOTA need TrackEval: pip install '.[evaluate]' in the checkout")
    if out:
        write_report(scores, out)
        console.out.print(f"Wrote evaluation.json and plots to {out}")


_TITLES = ("HOTA", "DetA", "AssA", "LocA", "MOTA", "IDSW", "FP", "FN", "labels")


def evaluate_tracks(
    results: Annotated[Path, Argument(help="Folder of KITTI tracking results, from `mlsf track`.")],
    labels: Annotated[Path, Option(help="The label_02 folder.")],
    seqmap: Annotated[Path | None, Option(help="Lists the sequences to score; else all.")] = None,
    out: Annotated[Path | None, Option(help="Folder for tracks.json, by sequence too.")] = None,
) -> None:
    """Score tracks by KITTI's HOTA, MOTA and id switches, with TrackEval."""
    from mlsf_pipeline.recordings.kitti.tracking import read_sequence_names
    from mlsf_tools.evaluation.tracking import CLASSES, judged_frames, score_tracks

    found = sorted(path.stem for path in require_folder(results).glob("[!.]*.txt"))
    names = read_sequence_names(seqmap) if seqmap else found
    if not names:
        raise InputError(f"{results}: no .txt file to score")
    judged = {
        name: judged_frames(require_folder(labels) / f"{name}.txt", results / f"{name}.txt")
        for name in console.progress(names, "Scoring")
    }
    totals = {label: score_tracks(frames[label] for frames in judged.values()) for label in CLASSES}
    columns = (Column(title, justify="right") for title in _TITLES)
    table = Table("class", *columns, title=f"{len(names)} sequences", box=None)
    for label, scores in totals.items():
        figures = (f"{x:.2f}" if isinstance(x, float) else str(x) for x in astuple(scores))
        table.add_row(label, *figures)
    console.out.print(table)
    if out:
        report = {
            label: asdict(totals[label])
            | {"sequences": {name: asdict(score_tracks([judged[name][label]])) for name in names}}
            for label in CLASSES
        }
        out.mkdir(parents=True, exist_ok=True)
        write_whole(out / "tracks.json", json.dumps(report, indent=2) + "\n")
