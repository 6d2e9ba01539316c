"""Faults in chosen sensors and frames, the same on every run."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from math import inf
from typing import Any

import numpy as np

from calibration.rig import Rig
from mlsf_core.errors import InputError
from mlsf_core.types import Array, Frame, Image
from mlsf_pipeline.recordings.faults.image_effects import EFFECTS
from mlsf_pipeline.recordings.faults.sensor_effects import SENSOR_EFFECTS
from mlsf_pipeline.recordings.recording import Derived, Recording

FROZEN, MISSING = "frozen", "missing"
KINDS = (*EFFECTS, FROZEN, MISSING)
_FORM = "CAMERA[+CAMERA]:KIND[=STRENGTH][@FIRST-LAST], or lidar, ego or clock for the cameras"


@dataclass(frozen=True)
class Fault:
    kind: str
    strength: float | None = None
    """None for a kind that has none."""

    @classmethod
    def parse(cls, text: str) -> "Fault":
        """KIND or KIND=STRENGTH."""
        return cls._of_kinds(text, EFFECTS | dict.fromkeys((FROZEN, MISSING)))

    @classmethod
    def _of_kinds(cls, text: str, effects: Mapping[str, Any]) -> "Fault":
        kind, given, number = text.partition("=")
        if kind not in effects:
            raise InputError(f"fault '{text}': the kinds are {', '.join(effects)}")
        effect = effects[kind]
        if effect is None or effect.strength is None:
            if given:
                raise InputError(f"fault '{text}': {kind} takes no strength")
            return cls(kind)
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
    sensor: str = ""
    """`lidar`, `ego` or `clock`, in place of cameras."""

    @classmethod
    def parse(cls, text: str, rig: Rig) -> "Injection":
        """Such as image_02+image_03:out_of_focus=16@10-30, or lidar:fog=15."""
        parts = re.fullmatch(r"([^:]+):([^@]+)(?:@(.*))?", text.strip())
        if parts is None:
            raise InputError(f"fault '{text}': expected {_FORM}")
        first, last = (0, inf) if parts[3] is None else parse_frames(parts[3])
        if parts[1] in SENSOR_EFFECTS and parts[1] not in rig.camera_names:
            return cls(
                Fault._of_kinds(parts[2], SENSOR_EFFECTS[parts[1]]), (), first, last, parts[1]
            )
        cameras = tuple(rig.camera(name).name for name in parts[1].split("+"))
        return cls(Fault.parse(parts[2]), cameras, first, last)


def parse_injections(faults: str, rig: Rig) -> list[Injection]:
    """From a list with commas."""
    return [Injection.parse(text, rig) for text in faults.split(",")] if faults else []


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
        self._earlier_frame: Frame | None = None

    def __call__(self, frame: Frame) -> Frame:
        return self._spoil_sensor(frame) if self._injection.sensor else self._spoil_images(frame)

    def _spoil_sensor(self, frame: Frame) -> Frame:
        injection, fault = self._injection, self._injection.fault
        if frame.number < injection.first or self._earlier_frame is None:
            self._earlier_frame = frame
        if not injection.first <= frame.number <= injection.last:
            return frame
        effect = SENSOR_EFFECTS[injection.sensor][fault.kind]
        return effect.apply(frame, fault.strength or 0.0, self._earlier_frame)

    def _spoil_images(self, frame: Frame) -> Frame:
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


class FaultyRecording(Derived):
    def __init__(self, recording: Recording, faults: str, rig: Rig) -> None:
        """`faults` lists injections, with commas."""
        super().__init__(recording)
        self._injections = parse_injections(faults, rig)

    def frames(self, cameras: Sequence[str]) -> Iterator[Frame]:
        frames = self._recording.frames(cameras)
        for injection in self._injections:
            frames = map(Injector(injection), frames)
        return frames
