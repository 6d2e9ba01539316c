"""`mlsf evaluate replay`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from mlsf_core.errors import InputError
from mlsf_tools import console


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
    from mlsf_pipeline.recordings.kitti_drive import KittiDrive
    from mlsf_tools.evaluation.ground_truth import read_ground_truth
    from mlsf_tools.evaluation.replay_files import read_replay
    from mlsf_tools.evaluation.replay_report import score_table, write_report
    from mlsf_tools.evaluation.replay_score import score_replay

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
