"""What drives, bags and the simulator have in common."""

from collections.abc import Iterator, Sequence
from typing import Protocol

from calibration.rig import Rig
from mlsf_core.types import Frame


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
