"""`mlsf evaluate tracks`."""

import json
from dataclasses import asdict, astuple
from pathlib import Path
from typing import Annotated

from rich.table import Column, Table
from typer import Argument, Option

from mlsf_core.errors import InputError
from mlsf_core.files import require_folder, write_whole
from mlsf_tools import console

_TITLES = ("HOTA", "DetA", "AssA", "LocA", "MOTA", "IDSW", "FP", "FN", "labels")


def evaluate_tracks(
    results: Annotated[Path, Argument(help="Folder of KITTI tracking results, from `mlsf track`.")],
    labels: Annotated[Path, Option(help="The label_02 folder.")],
    seqmap: Annotated[Path | None, Option(help="Lists the sequences to score; else all.")] = None,
    out: Annotated[Path | None, Option(help="Folder for tracks.json, by sequence too.")] = None,
) -> None:
    """Score tracks by KITTI's HOTA, MOTA and id switches, with TrackEval."""
    from mlsf_tools.evaluation.kitti_tracking import CLASSES, judged_frames
    from mlsf_tools.evaluation.tracking import score_tracks
    from mlsf_tools.recordings.kitti_tracking import read_sequence_names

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
