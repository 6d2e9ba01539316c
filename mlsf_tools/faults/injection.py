"""Faults in chosen cameras and frames, the same on every run."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from math import inf

import numpy as np

from calibration.rig import Rig
from mlsf_core.errors import InputError
from mlsf_core.types import Array, Frame, Image
from mlsf_tools.faults.effects import EFFECTS
from mlsf_tools.recordings.recording import Recording

FROZEN, MISSING = "frozen", "missing"
KINDS = (*EFFECTS, FROZEN, MISSING)
_FORM = "CAMERA[+CAMERA]:KIND[=STRENGTH][@FIRST-LAST]"


@dataclass(frozen=True)
class Fault:
    kind: str
    strength: float | None = None
    """None for a kind that has none."""

    @classmethod
    def parse(cls, text: str) -> "Fault":
        """KIND or KIND=STRENGTH."""
        kind, given, number = text.partition("=")
        if kind not in KINDS:
            raise InputError(f"fault '{text}': the kinds are {', '.join(KINDS)}")
        if kind not in EFFECTS:
            if given:
                raise InputError(f"fault '{text}': {kind} takes no strength")
            return cls(kind)
        effect = EFFECTS[kind]
        low, high = effect.limits
        try:
            strength = float(number) if given else effect.strength
        except ValueError:
            strength = inf
        if not low <= strength <= high:
            raise InputError(f"fault '{text}': give {effect.unit}, from {low:g} to {high:g}")
        return cls(kind, strength)

    def spoil(self, image: Array, earlier: Array, number: int) -> Array | None:
        """`earlier` is the camera's last image before the fault, and `number` the frame's.

        The randomness is the frame's, so all cameras suffer alike: the hard case for a vote.
        """
        if self.strength is None:
            return earlier if self.kind == FROZEN else None
        return EFFECTS[self.kind].apply(image, self.strength, np.random.default_rng(number))

    def __str__(self) -> str:
        return self.kind if self.strength is None else f"{self.kind}={self.strength:g}"


@dataclass(frozen=True)
class Injection:
    fault: Fault
    cameras: tuple[str, ...]
    first: int = 0
    last: float = inf

    @classmethod
    def parse(cls, text: str, rig: Rig) -> "Injection":
        """Such as image_02+image_03:out_of_focus=16@10-30."""
        parts = re.fullmatch(r"([^:]+):([^@]+)(?:@(.*))?", text.strip())
        if parts is None:
            raise InputError(f"fault '{text}': expected {_FORM}")
        cameras = tuple(rig.camera(name).name for name in parts[1].split("+"))
        frames = () if parts[3] is None else parse_frames(parts[3])
        return cls(Fault.parse(parts[2]), cameras, *frames)


def parse_frames(text: str) -> tuple[int, int]:
    """FIRST-LAST, both included."""
    ends = re.fullmatch(r"([0-9]{1,9})-([0-9]{1,9})", text)
    if ends is None or int(ends[1]) > int(ends[2]):
        raise InputError(f"frames '{text}': expected FIRST-LAST, such as 10-30")
    return int(ends[1]), int(ends[2])


class Injector:
    """Takes a recording's frames in order."""

    def __init__(self, injection: Injection) -> None:
        self._injection = injection
        self._earlier: dict[str, Array] = {}

    def __call__(self, frame: Frame) -> Frame:
        injection, images = self._injection, dict(frame.images)
        for name in images.keys() & set(injection.cameras):
            image = images.pop(name)
            if frame.number < injection.first or name not in self._earlier:
                self._earlier[name] = image.pixels
            pixels: Array | None = image.pixels
            if injection.first <= frame.number <= injection.last:
                pixels = injection.fault.spoil(image.pixels, self._earlier[name], frame.number)
            if pixels is not None:
                images[name] = Image(image.stamp, pixels)
        return replace(frame, images={c: images[c] for c in frame.images if c in images})


class FaultyRecording:
    def __init__(self, recording: Recording, faults: str, rig: Rig) -> None:
        """`faults` lists injections, with commas."""
        self._recording = recording
        self._injections = [Injection.parse(text, rig) for text in faults.split(",")]
        self.problems = recording.problems

    def __len__(self) -> int:
        return len(self._recording)

    def rig(self) -> Rig:
        return self._recording.rig()

    def frames(self, cameras: Sequence[str]) -> Iterator[Frame]:
        frames = self._recording.frames(cameras)
        for injection in self._injections:
            frames = map(Injector(injection), frames)
        return frames
