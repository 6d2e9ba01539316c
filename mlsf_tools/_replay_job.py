"""All that `mlsf replay` is told about one recording, in a form that another process can run."""

from dataclasses import dataclass, replace
from hashlib import sha256
from math import inf
from pathlib import Path

from mlsf_core.topology import Topology
from mlsf_pipeline.config import Config
from mlsf_pipeline.recordings._excerpt import Excerpt
from mlsf_pipeline.recordings.sensor_topics import Choices
from mlsf_pipeline.recordings.sources import open_source
from mlsf_tools import console
from mlsf_tools.faults.injection import FaultyRecording
from mlsf_tools.replay import Output, Run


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
            self.source, self.rig, self.cameras, self.config.sync, topics, note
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
