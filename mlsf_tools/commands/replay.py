"""`mlsf replay` and `mlsf convert`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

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


def replay(
    source: Source,
    out: Annotated[Path, Option(help="Folder for frames.jsonl and summary.json.")],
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
) -> None:
    """Run a recording through every stage: tracked objects and an alert for each frame."""
    from mlsf_pipeline.config import read_config
    from mlsf_pipeline.recordings.sensor_topics import Choices
    from mlsf_pipeline.recordings.sources import open_source
    from mlsf_tools.faults.injection import FaultyRecording
    from mlsf_tools.replay import Output, replay_recording

    changes = {"detector.model": model, "detector.device": device, "sync.clocks": clocks}
    settings = read_config(config).updated(changes, "options")
    topics = Choices.of(points, image, ego)
    recording, chosen = open_source(source, rig, cameras, settings.sync, topics)
    if faults:
        recording = FaultyRecording(recording, faults, chosen)
    replay_recording(recording, chosen, settings, topology, Output(out, video, overwrite))


def convert(
    drive: Annotated[str, Argument(help="A KITTI raw drive, or 'demo'.")],
    bag: Annotated[Path, Argument(help="The bag's folder, which must not exist yet.")],
    cameras: Cameras = "all",
    rig: RigFile = None,
) -> None:
    """Write a drive as a ROS 2 bag, on the topics that the nodes read."""
    from mlsf_pipeline.recordings.bag_writer import write_bag
    from mlsf_pipeline.recordings.sources import open_source

    recording, chosen = open_source(drive, rig, cameras)
    frames = console.progress(recording.frames(chosen.camera_names), "Converting", len(recording))
    count = write_bag(frames, chosen, bag)
    console.report_skipped(recording.problems, succeeded=count)
    console.out.print(f"Wrote {count} frames to {bag}")
