"""Keeps what a report shows while a replay runs, in bounded memory."""

from collections import Counter
from pathlib import Path

import cv2

from calibration.rig import Rig
from mlsf_core.types import Frame
from mlsf_pipeline._chronicle import DISMISSALS, FAULTS
from mlsf_pipeline.pipeline import Result
from mlsf_pipeline.results import ResultWriter
from mlsf_tools._report.pages import REPORT_FILE, write_report
from mlsf_tools._report.timeline import Timeline
from mlsf_tools.drawing.dashboard import draw_result

# The bytes of JPEG that each kind may take, so that a flood of one leaves room for the others.
_ROOM = {"BRAKE": 4e6, "WARN": 3.5e6, "UNAVAILABLE": 1e6, FAULTS: 2e6, DISMISSALS: 1e6}
_WIDTH, _QUALITY = 1500, 72


class Recorder:
    def __init__(self, rig: Rig, results: ResultWriter, folder: Path) -> None:
        self._rig, self._results, self._path = rig, results, folder / REPORT_FILE
        self._timeline, self._used = Timeline(), Counter[str]()
        self._pictures: dict[tuple[str, int], bytes] = {}
        """By the list that an entry is in, and its first frame."""

    def add(self, frame: Frame, result: Result) -> None:
        """After the results have been given the same frame."""
        chronicle, picture = self._results.chronicle, b""
        self._timeline.add(chronicle.time, result)
        for name, entry in chronicle.opened:
            kind = name if name in _ROOM else entry["level"]
            if self._used[kind] < _ROOM[kind]:
                picture = picture or self._picture(frame, result)
                self._pictures[name, frame.number] = picture
                self._used[kind] += len(picture)

    def close(self) -> None:
        if self._results.summary:
            write_report(self._path, self._results.summary, self._timeline, self._pictures)

    def _picture(self, frame: Frame, result: Result) -> bytes:
        drawn = cv2.cvtColor(draw_result(self._rig, frame, result), cv2.COLOR_RGB2BGR)
        zoom = min(_WIDTH / drawn.shape[1], 1.0)
        shrunk = cv2.resize(drawn, None, fx=zoom, fy=zoom, interpolation=cv2.INTER_AREA)
        return bytes(cv2.imencode(".jpg", shrunk, [cv2.IMWRITE_JPEG_QUALITY, _QUALITY])[1])
