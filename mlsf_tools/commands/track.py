"""`mlsf track`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from mlsf_core.errors import InputError
from mlsf_core.files import require_folder, write_whole
from mlsf_tools import console


def track(
    folder: Annotated[
        Path, Argument(help="Holds Car/, Pedestrian/ and Cyclist/, with a file for each sequence.")
    ],
    calib: Annotated[Path, Option(help="Folder with each sequence's calibration file.")],
    out: Annotated[Path, Option(help="Folder for the KITTI tracking result files.")],
    seqmap: Annotated[Path | None, Option(help="Lists the sequences to track; else all.")] = None,
    config: Annotated[Path | None, Option(help="Settings YAML, or a shipped one's name.")] = None,
) -> None:
    """Track a detector's 3D boxes online, with the tracker that the nodes use."""
    from mlsf_pipeline.config import read_config
    from mlsf_tools.kitti_tracking import track_sequence
    from mlsf_tools.recordings.kitti_tracking import find_sequences, read_sequence_names

    settings = read_config(config).tracker
    sequences = find_sequences(folder)
    names = read_sequence_names(seqmap) if seqmap else list(sequences)
    for name in names:
        if name not in sequences:
            raise InputError(f"{folder}: no detections for sequence {name} of {seqmap}")
        if not (require_folder(calib) / f"{name}.txt").is_file():
            raise InputError(f"{calib / name}.txt: no calibration for this sequence")
    inputs = {calib, *(path.parent for files in sequences.values() for path in files.values())}
    if out.resolve() in {path.resolve() for path in inputs}:
        raise InputError(f"{out}: the results would overwrite the input files there")

    out.mkdir(parents=True, exist_ok=True)
    for name in console.progress(names, "Tracking"):
        lines = track_sequence(sequences[name], calib / f"{name}.txt", settings)
        write_whole(out / f"{name}.txt", "".join(f"{line}\n" for line in lines))
    console.out.print(f"Wrote {len(names)} sequences to {out}")
