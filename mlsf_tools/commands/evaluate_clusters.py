"""`mlsf evaluate clusters`."""

from pathlib import Path
from typing import Annotated

from rich.table import Table
from typer import Argument, Option

from mlsf_core.errors import InputError
from mlsf_tools import console


def evaluate_clusters(
    drives: Annotated[list[Path], Argument(help="KITTI raw drives with tracklet_labels.xml.")],
    config: Annotated[Path | None, Option(help="Settings YAML, or a shipped one's name.")] = None,
) -> None:
    """Count the labelled objects that the LiDAR's boxes find, split, or merge with others."""
    from mlsf_perception.lidar.clusterer import Clusterer
    from mlsf_pipeline.config import read_config
    from mlsf_pipeline.recordings.kitti_drive import KittiDrive
    from mlsf_tools.evaluation.clusters import COLUMNS, Outcome, judge, tabulate
    from mlsf_tools.recordings.kitti_labels import read_tracklets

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
