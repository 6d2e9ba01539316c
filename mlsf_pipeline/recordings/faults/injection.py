"""Parses `--faults`, and injects those faults into frames in the same way on every run."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from math import inf
from typing import Any

import numpy as np

from calibration.rig import Rig
from mlsf_core.errors import InputError
from mlsf_core.types import Array, Frame, Image
from mlsf_pipeline.recordings.faults.image_effects import IMAGE_EFFECTS, Effect
from mlsf_pipeline.recordings.faults.sensor_effects import SENSOR_EFFECTS
from mlsf_pipeline.recordings.recording import Recording, RecordingWrapper

FROZEN, MISSING = "frozen", "missing"
_SYNTAX = "CAMERA[+CAMERA]:KIND[=STRENGTH][@FIRST-LAST], or lidar, ego or clock for the cameras"


@dataclass(frozen=True)
class Fault:
    """A kind of fault and its strength."""

    kind: str
    strength: float | None = None
    """None for a kind of fault that has no strength."""

    @classmethod
    def parse(cls, text: str) -> "Fault":
        """Parses a camera's fault, written as KIND or KIND=STRENGTH."""
        return _parse_fault(text, IMAGE_EFFECTS | dict.fromkeys((FROZEN, MISSING)))

    def apply(self, image: Array, earlier: Array, number: int) -> Array | None:
        """Returns the image as the faulty camera delivers it, or None if it delivers nothing.

        `earlier` is the camera's last image before the fault. The frame's `number` seeds the
        randomness, so all faulty cameras suffer alike, which is the hard case for a vote among
        them.
        """
        if self.strength is None:
            return earlier if self.kind == FROZEN else None
        return IMAGE_EFFECTS[self.kind].apply(image, self.strength, np.random.default_rng(number))

    def __str__(self) -> str:
        return self.kind if self.strength is None else f"{self.kind}={self.strength:g}"


@dataclass(frozen=True)
class Injection:
    """A fault in some sensors, from the frame number `first` to `last`, both included."""

    fault: Fault
    cameras: tuple[str, ...]
    first: int = 0
    last: float = inf
    sensor: str = ""
    """`lidar`, `ego` or `clock` for a fault that is not a camera's. `cameras` is then empty."""

    @classmethod
    def parse(cls, text: str, rig: Rig) -> "Injection":
        """Parses text such as image_02+image_03:out_of_focus=16@10-30, or lidar:fog=15."""
        parts = re.fullmatch(r"([^:]+):([^@]+)(?:@(.*))?", text.strip())
        if parts is None:
            raise InputError(f"fault '{text}': expected {_SYNTAX}")
        first, last = (0, inf) if parts[3] is None else parse_frames(parts[3])
        if parts[1] in SENSOR_EFFECTS and parts[1] not in rig.camera_names:
            fault = _parse_fault(parts[2], SENSOR_EFFECTS[parts[1]])
            return cls(fault, (), first, last, sensor=parts[1])
        cameras = tuple(rig.camera(name).name for name in parts[1].split("+"))
        return cls(Fault.parse(parts[2]), cameras, first, last)


def parse_injections(faults: str, rig: Rig) -> list[Injection]:
    """Parses a comma-separated list of injections."""
    return [Injection.parse(text, rig) for text in faults.split(",")] if faults else []


def parse_frames(text: str) -> tuple[int, int]:
    """Parses a range of frame numbers, written as FIRST-LAST with both included."""
    ends = re.fullmatch(r"([0-9]{1,9})-([0-9]{1,9})", text)
    if ends is None or int(ends[1]) > int(ends[2]):
        raise InputError(f"frames '{text}': expected FIRST-LAST, such as 10-30")
    return int(ends[1]), int(ends[2])


def _parse_fault(text: str, effects: Mapping[str, Effect[Any] | None]) -> Fault:
    kind, given, number = text.partition("=")
    if kind not in effects:
        raise InputError(f"fault '{text}': the kinds are {', '.join(effects)}")
    effect = effects[kind]
    if effect is None or effect.default_strength is None:
        if given:
            raise InputError(f"fault '{text}': {kind} takes no strength")
        return Fault(kind)
    low, high = effect.limits
    try:
        strength = float(number) if given else effect.default_strength
    except ValueError:
        strength = inf
    if not low <= strength <= high:
        raise InputError(f"fault '{text}': give {effect.meaning}, from {low:g} to {high:g}")
    return Fault(kind, strength)


class Injector:
    """Applies one injection to frames.

    The frames must come in order, since a frozen sensor repeats its last data before the fault.
    """

    def __init__(self, injection: Injection) -> None:
        self._injection = injection
        self._earlier_images: dict[str, Array] = {}
        self._earlier_frame: Frame | None = None

    def __call__(self, frame: Frame) -> Frame:
        return (
            self._inject_into_sensor(frame)
            if self._injection.sensor
            else self._inject_into_images(frame)
        )

    def _inject_into_sensor(self, frame: Frame) -> Frame:
        injection, fault = self._injection, self._injection.fault
        if frame.number < injection.first or self._earlier_frame is None:
            self._earlier_frame = frame
        if not injection.first <= frame.number <= injection.last:
            return frame
        effect = SENSOR_EFFECTS[injection.sensor][fault.kind]
        return effect.apply(frame, fault.strength or 0.0, self._earlier_frame)

    def _inject_into_images(self, frame: Frame) -> Frame:
        injection, images = self._injection, dict(frame.images)
        for name in images.keys() & set(injection.cameras):
            image = images.pop(name)
            if frame.number < injection.first or name not in self._earlier_images:
                self._earlier_images[name] = image.pixels
            pixels: Array | None = image.pixels
            if injection.first <= frame.number <= injection.last:
                pixels = injection.fault.apply(
                    image.pixels, self._earlier_images[name], frame.number
                )
            if pixels is not None:
                images[name] = Image(image.stamp, pixels)
        return replace(frame, images={c: images[c] for c in frame.images if c in images})


class FaultyRecording(RecordingWrapper):
    """A recording with `faults` injected, which is a comma-separated list of injections."""

    def __init__(self, recording: Recording, faults: str, rig: Rig) -> None:
        super().__init__(recording)
        self._injections = parse_injections(faults, rig)

    def frames(self, cameras: Sequence[str]) -> Iterator[Frame]:
        frames = self._recording.frames(cameras)
        for injection in self._injections:
            frames = map(Injector(injection), frames)
        return frames
