"""A recording through the pipeline and into result files."""

from collections.abc import Callable, Iterable
from contextlib import ExitStack, closing
from dataclasses import dataclass, field, replace
from hashlib import sha256
from math import inf
from pathlib import Path
from typing import Any, Protocol

from calibration.rig import Rig
from calibration.rig_file import rig_values
from mlsf_core import VERSION
from mlsf_core.errors import InputError, printable
from mlsf_core.health import describe_sensor
from mlsf_core.topology import Topology
from mlsf_core.types import Frame, Level
from mlsf_pipeline.config import Config
from mlsf_pipeline.events import kind_of
from mlsf_pipeline.pipeline import Pipeline, Result
from mlsf_pipeline.recordings.bags.sensor_topics import Choices
from mlsf_pipeline.recordings.faults.injection import FaultyRecording
from mlsf_pipeline.recordings.recording import Excerpt, Recording
from mlsf_pipeline.recordings.sources import open_source
from mlsf_pipeline.results import MCAP_FILE, VIDEO_FILE, ResultWriter
from mlsf_pipeline.views.dashboard import draw_result
from mlsf_pipeline.views.mcap import McapWriter
from mlsf_pipeline.views.report.pages import Recorder
from mlsf_pipeline.views.video import Video
from mlsf_tools import console
from mlsf_tools.sources import live_or_named


@dataclass(frozen=True)
class Output:
    folder: Path
    video: bool = False
    overwrite: bool = False
    mcap: bool = False


class _Sink(Protocol):
    def __call__(self, frame: Frame, result: Result) -> None: ...


def replay_recording(
    recording: Recording, rig: Rig, config: Config, topology: Topology, output: Output
) -> None:
    console.out.print(printable(Run(recording, rig, config, topology, output).finish()))


@dataclass
class Run:
    recording: Recording
    rig: Rig
    config: Config
    topology: Topology
    output: Output
    note: Callable[[str], None] = console.note
    details: dict[str, Any] = field(default_factory=dict)
    """For the summary."""

    def finish(self, is_quiet: bool = False) -> str:
        """Returns one line on the result."""
        recording, output, problems = self.recording, self.output, self.recording.problems
        if not self.rig.cameras and self.topology in (Topology.OCSF, Topology.ODSF):
            self.note("there is no camera, so the lidar topology runs")
            self.topology = Topology.LIDAR
        details = self._details()
        results = ResultWriter(output.folder, output.overwrite, details)
        is_drawn = self.topology is not Topology.LIDAR or output.video or output.mcap
        frames: Iterable[Frame] = recording.frames(self.rig.camera_names if is_drawn else ())
        if not is_quiet:
            frames = console.progress(frames, "Replaying", len(recording))
        with ExitStack() as files:
            sinks = self._sinks(files, results)
            try:
                self._step_through(frames, results, sinks)
            finally:
                details["skipped"] = len(problems)
        succeeded = results.alerts.total() - bool(problems) * results.alerts[Level.UNAVAILABLE.name]
        if not is_quiet:
            console.report_skipped(problems, succeeded)
        elif not succeeded:
            raise InputError(problems[0] if problems else "there was nothing to work on")
        counts = ", ".join(f"{count} {level}" for level, count in results.alerts.items())
        skipped = f"; {len(problems)} skipped" if problems else ""
        return f"{results.alerts.total()} frames ({counts}{skipped}) in {output.folder}"

    def _details(self) -> dict[str, Any]:
        return {
            "topology": self.topology.value,
            "skipped": 0,
            "problems": self.recording.problems,
            "version": VERSION,
            **self.details,
            "rig": rig_values(self.rig),
            "settings": self.config.model_dump(mode="json"),
        }

    def _sinks(self, files: ExitStack, results: ResultWriter) -> list[_Sink]:
        """The report is written last, from the finished summary."""
        rig, folder = self.rig, self.output.folder
        sinks: list[_Sink] = [files.enter_context(closing(Recorder(rig, results, folder))).add]
        files.enter_context(results)
        if self.output.mcap:
            sinks.append(files.enter_context(closing(McapWriter(rig, folder / MCAP_FILE))).add)
        if self.output.video:
            video = files.enter_context(closing(Video(folder / VIDEO_FILE)))
            sinks.append(lambda frame, result: video.add(draw_result(rig, frame, result)))
        return sinks

    def _step_through(
        self, frames: Iterable[Frame], results: ResultWriter, sinks: list[_Sink]
    ) -> None:
        pipeline, noted = Pipeline(self.rig, self.config, self.topology), set[str]()
        for frame in frames:
            result = pipeline.step(frame)
            self.recording.problems += (f"frame {frame.number}: {p}" for p in result.problems)
            for health in result.sensors.sensors.values() if result.sensors else ():
                # Each kind once, whatever its figures. frames.jsonl has every frame's.
                if (kind := kind_of(health.cause)) and kind not in noted:
                    noted.add(kind)
                    self.note(f"frame {frame.number}: {describe_sensor(health)}")
            in_lidar_frame = replace(result, tracks=self.rig.mount.objects_out(result.tracks))
            results.write(frame.number, in_lidar_frame)
            for sink in sinks:
                sink(frame, result)


@dataclass(frozen=True)
class Job:
    source: str
    output: Output
    config: Config
    topology: Topology = Topology.OCSF
    rig: str = ""
    cameras: str = "main"
    points: str = ""
    image: str = ""
    ego: str = ""
    faults: str = ""
    start: float = 0.0
    end: float = inf

    @property
    def fingerprint(self) -> str:
        """Of all that decides the result."""
        output = replace(self.output, folder=Path(), overwrite=False)
        return sha256(repr(replace(self, output=output)).encode(errors="replace")).hexdigest()[:16]

    def absolute(self) -> "Job":
        """For a worker, which runs in another folder."""
        detector = self.config.detector
        files = ("model", "extra_model", "labels")
        paths = {f"detector.{key}": _absolute(getattr(detector, key)) for key in files}
        return replace(
            self,
            source=_absolute(self.source),
            rig=_absolute(self.rig),
            config=self.config.updated(paths, "options"),
            output=replace(self.output, folder=self.output.folder.absolute()),
        )

    def opened(self, is_quiet: bool = False) -> Run:
        notes: list[str] = []

        def note(text: str) -> None:
            notes.append(text)
            if not is_quiet:
                console.note(text)

        topics = Choices.of(self.points, self.image, self.ego)
        recording, rig = open_source(
            live_or_named(self.source), self.rig, self.cameras, self.config.sync, topics, note
        )
        if self.start or self.end < inf:
            recording = Excerpt(recording, self.start, self.end)
        if self.faults:
            note(f"these faults are injected: {self.faults}")
            recording = FaultyRecording(recording, self.faults, rig)
        excerpt = [self.start, self.end if self.end < inf else None]
        details = {
            "source": self.source,
            "notes": notes,
            "excerpt": excerpt,
            "fingerprint": self.fingerprint,
        }
        return Run(recording, rig, self.config, self.topology, self.output, note, details)


def run_quietly(job: Job) -> str:
    """Returns its one line. The notes are in its report."""
    return job.opened(is_quiet=True).finish(is_quiet=True)


def _absolute(name: str) -> str:
    """A name such as `demo`, or that of a shipped file, stays as it is."""
    path = Path(name).expanduser()
    return str(path.resolve()) if name and name != "demo" and path.exists() else name
