"""`mlsf detect`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from mlsf_core.settings import parse
from mlsf_tools import console

# Average precision needs the weak boxes too.
_MIN_SCORE = 0.05


def detect(
    folder: Annotated[
        Path, Argument(help="Holds image_2, calib and perhaps velodyne or velodyne_reduced.")
    ],
    out: Annotated[Path, Option(help="Folder for one KITTI result file per frame.")],
    ids: Annotated[Path | None, Option(help="The frames to use, one number a line.")] = None,
    model: Annotated[str, Option(help="A .tflite file, or the name of a shipped one.")] = "mlsf",
    device: Annotated[str, Option(help="cpu, edgetpu, edgetpu:DEVICE or auto.")] = "cpu",
    no_lidar: Annotated[bool, Option("--no-lidar", help="Ignore the scans.")] = False,
    no_camera: Annotated[bool, Option("--no-camera", help="Black the images out.")] = False,
    night: Annotated[
        bool, Option("--night", help="Darken the images to a synthetic night.")
    ] = False,
) -> None:
    """Find road users in the frames of a KITTI object folder."""
    from mlsf_perception.detection.model import Model
    from mlsf_perception.detection.settings import DetectorSettings
    from mlsf_tools.evaluation.object_benchmark import Conditions, detect_frames
    from mlsf_tools.recordings.kitti_objects import object_frames

    options = {"model": model, "device": device, "min_score": _MIN_SCORE}
    settings = parse(DetectorSettings, options, "options")
    frames = object_frames(folder, ids)
    conditions = Conditions(lidar=not no_lidar, camera=not no_camera, night=night)
    problems = detect_frames(frames, Model(settings.model_path, settings), conditions, out)
    console.report_skipped(problems, succeeded=len(frames) - len(problems))
    console.out.print(f"Wrote {len(frames) - len(problems)} result files to {out}")
