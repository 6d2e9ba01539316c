"""`mlsf calibrate`."""

from dataclasses import replace
from itertools import islice
from math import degrees
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Exit, Option

from mlsf_core.errors import InputError, printable
from mlsf_core.types import SECOND, Array, Scan
from mlsf_tools import console
from mlsf_tools.commands.replay import Cameras, EgoTopic, ImageTopics, PointsTopic, RigFile, Source

if TYPE_CHECKING:
    from calibration.alignment import Alignment
    from calibration.camera import Camera
    from calibration.rig import Rig
    from mlsf_core.types import Frame
    from mlsf_pipeline.recordings.recording import Recording

Pair = tuple[Scan, Array]

# Half a second apart, at least, frames show different things. A live source has no length.
_LIVE_STRIDE, _LONGEST_STRIDE = 5, 30


def calibrate(
    source: Source,
    out: Annotated[Path, Option(help="Folder for rig.yaml, and a picture for each camera.")],
    refine: Annotated[
        bool, Option("--refine", help="Turn each camera that has drifted to where it fits best.")
    ] = False,
    frames: Annotated[int, Option(min=1, max=100, help="How many frames to judge by.")] = 10,
    cameras: Cameras = "all",
    rig: RigFile = None,
    points: PointsTopic = "",
    image: ImageTopics = "",
    ego: EgoTopic = "",
    overwrite: Annotated[bool, Option("--overwrite", help="Replace an earlier rig.yaml.")] = False,
) -> None:
    """Write a recording's rig file, and check each camera's alignment with the LiDAR.

    Exits with 1 if the rig that it writes has a camera that has drifted.
    """
    from calibration.alignment import align
    from calibration.rig_file import write_rig
    from mlsf_pipeline.recordings.bags.sensor_topics import Choices
    from mlsf_pipeline.recordings.bags.writer import RIG_FILE
    from mlsf_pipeline.recordings.sources import open_source
    from mlsf_pipeline.views.scan_overlay import write_overlay
    from mlsf_tools.sources import live_or_named

    if (out / RIG_FILE).exists() and not overwrite:
        raise InputError(f"{out / RIG_FILE}: exists already; pass --overwrite to replace it")
    recording, chosen = open_source(
        live_or_named(source), rig, cameras, topics=Choices.of(points, image, ego)
    )
    sample = _sample(recording, chosen, frames)
    out.mkdir(parents=True, exist_ok=True)

    written: list[Camera] = []
    drifted = False
    for camera in console.progress(chosen.cameras, "Aligning"):
        pairs = _pairs(camera, sample)
        try:
            found = align(camera, _in_focus(camera, chosen, pairs))
        except InputError as error:
            verdict = f"{error}, so it is not checked"
        else:
            verdict = f"{camera.name}: {_verdict(found, refine)}"
            camera = found.refined if refine and found.has_drifted else camera
            drifted |= found.has_drifted and not refine
        console.out.print(printable(verdict))
        if pairs:
            write_overlay(camera, *pairs[len(pairs) // 2], out / f"{camera.name}.png", verdict)
        written.append(camera)
    write_rig(replace(chosen, cameras=tuple(written)), out / RIG_FILE)
    console.out.print(f"Wrote {out / RIG_FILE}")
    if drifted:
        raise Exit(1)


def _sample(recording: "Recording", rig: "Rig", count: int) -> list["Frame"]:
    stride = (
        min(max(len(recording) // count, 1), _LONGEST_STRIDE) if len(recording) else _LIVE_STRIDE
    )
    spread = islice(recording.frames(rig.camera_names), 0, (count - 1) * stride + 1, stride)
    sample = [rig.prepare(frame) for frame in console.progress(spread, "Reading", count)]
    console.report_skipped(recording.problems, succeeded=len(sample))
    return sample


def _pairs(camera: "Camera", sample: list["Frame"]) -> list[Pair]:
    """Each scan is moved to its image's time, or a side camera would seem turned at speed."""
    from calibration.further_lidar import synchronised

    return [
        (synchronised(frame.scan, frame.ego, (frame.stamp - image.stamp) / SECOND), image.pixels)
        for frame in sample
        if frame.scan is not None and (image := frame.images.get(camera.name))
    ]


def _in_focus(camera: "Camera", rig: "Rig", pairs: list[Pair]) -> list[Pair]:
    """By the fault monitor's measure. A misted lens leaves edges only where they mislead."""
    from fault_monitor.camera.symptoms import Blocks, blur
    from mlsf_perception.detection.survey import survey

    blocks = Blocks(camera, rig.lidar.height)
    sharp = [pair for pair in pairs if not blur(survey(pair[1]), blocks)]
    if 2 * len(sharp) < len(pairs):
        raise InputError(f"{camera.name}: its images are blurred, as by a misted lens")
    return sharp


def _verdict(found: "Alignment", refine: bool) -> str:
    scenes = f"{found.scenes} scene{'s' * (found.scenes != 1)}"
    if not found.is_clear:
        return (
            f"no verdict: no turn fits clearly in {scenes}. Use frames of a drive past poles and "
            "parked cars; if the picture is far off, correct the rig by hand first"
        )
    error = f" ± {degrees(found.uncertainty):.2f}°" if found.scenes > 1 else ""
    figures = f"score {found.score:.2f}, {degrees(found.angle):.2f}°{error} from the best fit"
    figures += f", by {scenes}"
    if found.is_aligned:
        return f"aligned ({figures})"
    if found.has_drifted:
        return f"DRIFTED ({figures}); {'refined' if refine else '--refine corrects it'}"
    return f"no verdict ({figures}); it may be turned, which more frames of a drive would tell"
