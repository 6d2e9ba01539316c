"""Scores a running graph's tracks against a drive's labels. Nothing reads what it publishes."""

from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from statistics import median
from typing import Any

from diagnostic_msgs.msg import DiagnosticStatus

from mlsf_core.errors import InputError
from mlsf_core.pairing.synchroniser import SyncSettings
from mlsf_core.types import SECOND
from mlsf_pipeline.recordings.kitti.drive import KittiDrive
from mlsf_pipeline.recordings.recording import Recording
from mlsf_pipeline.scoring.ground_truth import read_ground_truth
from mlsf_pipeline.scoring.position_score import PositionScore
from mlsf_ros.node import StageNode
from mlsf_ros.status import TIME_PER_FRAME, diagnostic, listen_to_reports, values_of


class Evaluator:
    """Publishes the figures so far on /diagnostics, and logs the final ones."""

    def __init__(
        self, node: StageNode, drive: Recording | None, labels: str, sync: SyncSettings
    ) -> None:
        if not isinstance(drive, KittiDrive):
            raise InputError("source: the evaluator needs a labelled KITTI raw drive")
        self._node = node
        self._tolerance = sync.tolerance * SECOND
        self._frames = read_ground_truth(drive, Path(labels) if labels else None).values()
        self._score = PositionScore(drive.rig().main_camera)
        self._milliseconds: dict[str, list[float]] = defaultdict(list)
        node.listen("tracks", self._score_tracks)
        listen_to_reports(node, node.get_namespace(), self._note_time)
        node.reporters.append(self._report)

    def close(self) -> None:
        figures = ", ".join(f"{name} {value}" for name, value in self._figures().items())
        self._node.get_logger().info(figures)

    def _score_tracks(self, message: Any) -> None:
        tracks = self._node.decode("tracks", message)
        labelled = min(self._frames, key=lambda frame: abs(frame.stamp - tracks.stamp))
        if abs(labelled.stamp - tracks.stamp) > self._tolerance:
            self._node.report_error("the tracks' stamps are not those of the source's frames")
            return
        with self._node.status.frame():
            self._score.add(labelled.truths, tracks.items)

    def _note_time(self, stage: str, status: DiagnosticStatus) -> None:
        values = values_of(status)
        if status.level == DiagnosticStatus.OK and TIME_PER_FRAME in values:
            self._milliseconds[stage].append(float(values[TIME_PER_FRAME]))

    def _figures(self) -> dict[str, float]:
        summary = self._score.summary()
        scores = {k: round(v, 3) for k, v in summary["with_class"].items() if v is not None}
        times = {f"{stage} ms": round(median(ms), 1) for stage, ms in self._milliseconds.items()}
        return {"frames": summary["frames"], **scores, **times}

    def _report(self) -> Iterator[DiagnosticStatus]:
        name = f"{self._node.get_fully_qualified_name()}/figures"
        yield diagnostic(name, DiagnosticStatus.OK, "by 3D position and class", self._figures())
