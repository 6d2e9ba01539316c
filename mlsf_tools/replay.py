"""A recording through the pipeline and into result files."""

from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path

from calibration.rig import Rig
from mlsf_core.health import describe_sensor
from mlsf_core.topology import Topology
from mlsf_core.types import Level
from mlsf_pipeline.config import Config
from mlsf_pipeline.pipeline import Pipeline, Result
from mlsf_pipeline.recordings.recording import Recording
from mlsf_pipeline.results import VIDEO_FILE, ResultWriter
from mlsf_tools import console
from mlsf_tools.drawing.dashboard import draw_dashboard
from mlsf_tools.drawing.video import Video


@dataclass(frozen=True)
class Output:
    folder: Path
    video: bool = False
    overwrite: bool = False


def replay_recording(
    recording: Recording, rig: Rig, config: Config, topology: Topology, output: Output
) -> None:
    if not rig.cameras and topology in (Topology.OCSF, Topology.ODSF):
        console.note("there is no camera, so the lidar topology runs")
        topology = Topology.LIDAR
    details = {"topology": topology.value, "skipped": 0, "problems": recording.problems}
    results = ResultWriter(output.folder, output.overwrite, details)
    pipeline = Pipeline(rig, config, topology)
    cameras = rig.camera_names if topology is not Topology.LIDAR or output.video else ()
    reported: set[str] = set()
    with results, closing(Video(output.folder / VIDEO_FILE)) as video:
        try:
            for frame in console.progress(recording.frames(cameras), "Replaying", len(recording)):
                result = pipeline.step(frame)
                recording.problems += (f"frame {frame.number}: {p}" for p in result.problems)
                for note in _new_faults(result, reported):
                    console.note(f"frame {frame.number}: {note}")
                in_lidar_frame = replace(result, tracks=rig.mount.objects_out(result.tracks))
                results.write(frame.number, in_lidar_frame)
                if output.video:
                    judged = (result.tracks, result.alert, result.cameras, result.sensors)
                    video.add(draw_dashboard(rig, rig.prepare(frame), *judged))
        finally:
            details["skipped"] = len(recording.problems)
    blind = results.alerts[Level.UNAVAILABLE.name] if recording.problems else 0
    console.report_skipped(recording.problems, succeeded=results.alerts.total() - blind)
    counts = ", ".join(f"{count} {level}" for level, count in results.alerts.items())
    skipped = f"; {len(recording.problems)} skipped" if recording.problems else ""
    console.out.print(f"{results.alerts.total()} frames ({counts}{skipped}) in {output.folder}")


def _new_faults(result: Result, reported: set[str]) -> Iterator[str]:
    """Each kind once, whatever its figures. frames.jsonl has every frame's."""
    for health in result.sensors.sensors.values() if result.sensors else ():
        kind = "".join(filter(str.isalpha, health.cause))
        if kind and kind not in reported:
            reported.add(kind)
            yield describe_sensor(health)
