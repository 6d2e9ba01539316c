"""What drives, bags and the simulator have in common."""

from collections.abc import Iterator, Sequence
from math import inf
from typing import Protocol

from calibration.rig import Rig
from mlsf_core.errors import InputError
from mlsf_core.types import SECOND, Frame


class Recording(Protocol):
    problems: list[str]
    """One line for each file or message that `frames` had to skip."""

    def rig(self) -> Rig:
        """The rig that it was recorded with."""

    def frames(self, cameras: Sequence[str]) -> Iterator[Frame]:
        """Its frames in order, with the images of the named cameras."""

    def __len__(self) -> int:
        """How many frames to expect."""


class Derived:
    """The base of a recording that changes another's frames."""

    def __init__(self, recording: Recording) -> None:
        self._recording, self.problems = recording, recording.problems

    def __len__(self) -> int:
        """At most."""
        return len(self._recording)

    def rig(self) -> Rig:
        return self._recording.rig()


class Excerpt(Derived):
    def __init__(self, recording: Recording, start: float = 0.0, end: float = inf) -> None:
        """Both are in seconds from the first frame's stamp. Frames keep their numbers."""
        if not 0 <= start < end:
            raise InputError(f"--start {start:g} must be zero or more, and before --end {end:g}")
        super().__init__(recording)
        self._start, self._end = start, end

    def frames(self, cameras: Sequence[str]) -> Iterator[Frame]:
        first, time = None, 0.0
        for frame in self._recording.frames(cameras):
            if first is None:
                first = frame.stamp
                if hasattr(self._recording, "undecoded"):
                    self._recording.undecoded = range(first, first + round(self._start * SECOND))
            if (time := (frame.stamp - first) / SECOND) > self._end:
                return
            if time >= self._start:
                yield frame
        if time < self._start:
            raise InputError(f"--start {self._start:g}: the recording ends after {time:.1f} s")
