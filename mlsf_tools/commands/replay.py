"""`mlsf replay` and `mlsf convert`."""

import os
from math import inf
from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

from mlsf_core.errors import printable
from mlsf_core.topology import Topology
from mlsf_tools import console

Cameras = Annotated[
    str, Option(help="main, all, or names with commas; the first becomes the main camera.")
]
RigFile = Annotated[
    Path | None, Option(help="Rig YAML or KITTI calibration; else the recording's own.")
]
Source = Annotated[
    str,
    Argument(help="A bag, KITTI raw drive, folder of scans or images, video, 'demo' or 'live'."),
]
PointsTopic = Annotated[str, Option(help="A bag's PointCloud2 topics, with commas.")]
ImageTopics = Annotated[str, Option(help="The cameras' topics, with commas, in the rig's order.")]
EgoTopic = Annotated[str, Option(help="The twist, Odometry or Imu topic.")]
Faults = Annotated[
    str,
    Option(help="To inject, with commas: SENSOR:KIND[=STRENGTH][@FIRST-LAST], as lidar:fog=15."),
]


Jobs = Annotated[int | None, Option(min=1, help="Processes; else one for each core.")]
Scheduler = Annotated[str, Option(help="A Dask scheduler's address, in place of local processes.")]


def replay(
    source: Annotated[
        list[str],
        Argument(
            help="Bags, KITTI raw drives, folders of scans or images, videos, 'demo' or 'live'."
        ),
    ],
    out: Annotated[Path, Option(help="Folder for report.html, frames.jsonl and summary.json.")],
    topology: Annotated[Topology, Option(help="Where the sensors are fused.")] = Topology.OCSF,
    cameras: Cameras = "main",
    config: Annotated[Path | None, Option(help="Settings YAML, or a shipped one's name.")] = None,
    rig: RigFile = None,
    points: PointsTopic = "",
    image: ImageTopics = "",
    ego: EgoTopic = "",
    model: Annotated[str | None, Option(help="A .tflite file for the detector.")] = None,
    device: Annotated[str | None, Option(help="cpu, edgetpu, edgetpu:DEVICE or auto.")] = None,
    video: Annotated[bool, Option("--video", help="Also write video.mp4.")] = False,
    overwrite: Annotated[bool, Option("--overwrite", help="Replace an earlier result.")] = False,
    faults: Faults = "",
    clocks: Annotated[
        str | None, Option(help="Correct stamps: TOPIC=SECONDS or TOPIC=receipt, with commas.")
    ] = None,
    mcap: Annotated[bool, Option("--mcap", help="Also write results.mcap, for viewers.")] = False,
    start: Annotated[float, Option(help="Seconds after the first frame to start at.")] = 0.0,
    end: Annotated[float | None, Option(help="Seconds after the first frame to end at.")] = None,
    jobs: Jobs = None,
    scheduler: Scheduler = "",
) -> None:
    """Run recordings through every stage: tracked objects and an alert for each frame.

    Several get a folder each and one report over all, and the exit status is 1 if any failed.
    The same command again goes on with those that are not done.
    """
    from mlsf_pipeline.config import read_config
    from mlsf_tools.fleet import replay_fleet
    from mlsf_tools.replay import Job, Output

    first, *others = sources = [source] if isinstance(source, str) else source
    changes = {"detector.model": model, "detector.device": device, "sync.clocks": clocks}
    settings, output = (
        read_config(config).updated(changes, "options"),
        Output(out, video, overwrite, mcap),
    )
    choices = str(rig or ""), cameras, points, image, ego, faults
    job = Job(first, output, settings, topology, *choices, start, inf if end is None else end)
    if not (others or scheduler):
        console.out.print(printable(job.opened().finish()))
    elif not replay_fleet(job, sources, jobs or os.cpu_count() or 1, scheduler):
        raise Exit(1)


def convert(
    drive: Annotated[str, Argument(help="A KITTI raw drive, or 'demo'.")],
    bag: Annotated[Path, Argument(help="The bag's folder, which must not exist yet.")],
    cameras: Cameras = "all",
    rig: RigFile = None,
) -> None:
    """Write a drive as a ROS 2 bag, on the topics that the nodes read."""
    from mlsf_pipeline.recordings.bags.writer import write_bag
    from mlsf_pipeline.recordings.sources import open_source
    from mlsf_tools.sources import live_or_named

    recording, chosen = open_source(live_or_named(drive), rig, cameras)
    frames = console.progress(recording.frames(chosen.camera_names), "Converting", len(recording))
    count = write_bag(frames, chosen, bag)
    console.report_skipped(recording.problems, succeeded=count)
    console.out.print(f"Wrote {count} frames to {bag}")
