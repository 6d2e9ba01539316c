"""What each kind of fault does to a frame's scan, ego motion or stamps."""

from cmath import rect
from collections.abc import Callable
from dataclasses import replace
from math import degrees, radians
from operator import add

import numpy as np

from mlsf_core.decoding.scans import clean_scan
from mlsf_core.mount import Mount
from mlsf_core.types import SECOND, EgoMotion, Frame, Scan
from mlsf_pipeline.recordings.faults.image_effects import Effect

_FrameChange = Callable[[Frame, float, Frame], Frame]
"""Takes the frame, the strength, and the last frame before the fault."""
# In fog, this share of the beams returns from droplets, which are at most this far away, m.
_BACKSCATTER_SHARE, _BACKSCATTER_RANGE = 0.005, 6.0


def _on_scan(change: Callable[[Scan, float], Scan]) -> _FrameChange:
    def apply(frame: Frame, strength: float, _: Frame) -> Frame:
        return frame if frame.scan is None else replace(frame, scan=change(frame.scan, strength))

    return apply


def _blocked(scan: Scan, width: float) -> Scan:
    """Removes the points within a sector straight ahead, which is `width` degrees wide."""
    return np.asarray(scan[np.abs(np.arctan2(scan[:, 1], scan[:, 0])) > radians(width) / 2])


def _fog(scan: Scan, max_range: float) -> Scan:
    """Thins out the returns over the last third of `max_range`, and adds faint ones nearby."""
    rng, ranges = np.random.default_rng(len(scan)), np.linalg.norm(scan[:, :3], axis=1)
    scattered = rng.random(len(scan)) < _BACKSCATTER_SHARE
    droplets = scan[scattered]
    shares = rng.uniform(1, _BACKSCATTER_RANGE, len(droplets)) / ranges[scattered]
    droplets[:, :3] *= np.minimum(shares, 1)[:, None]
    droplets[:, 3] = 0
    returned = ranges < max_range * rng.uniform(2 / 3, 1, len(scan))
    return np.vstack([scan[returned & ~scattered], droplets])


def _on_velocity(factor: Callable[[float], complex]) -> _FrameChange:
    """Multiplies the velocity by `factor(strength)`, a complex number that scales and turns it."""

    def apply(frame: Frame, strength: float, _: Frame) -> Frame:
        if frame.ego.velocity is None:
            return frame
        velocity = complex(*frame.ego.velocity) * factor(strength)
        return replace(frame, ego=replace(frame.ego, velocity=(velocity.real, velocity.imag)))

    return apply


def _on_yaw_rate(change: Callable[[float, float], float]) -> _FrameChange:
    def apply(frame: Frame, strength: float, _: Frame) -> Frame:
        return replace(frame, ego=replace(frame.ego, yaw_rate=change(frame.ego.yaw_rate, strength)))

    return apply


def _sparse(frame: Frame, every: float, _: Frame) -> Frame:
    """Keeps the ego motion of one frame in `every`."""
    return replace(frame, ego=EgoMotion()) if frame.number % round(every) else frame


def _restamped(frame: Frame, seconds: float, _: Frame) -> Frame:
    step = max(round(seconds * SECOND), -frame.stamp)  # ROS has no time before zero
    images = {name: replace(each, stamp=each.stamp + step) for name, each in frame.images.items()}
    return replace(frame, stamp=frame.stamp + step, images=images)


def _jitter(frame: Frame, max_seconds: float, earlier: Frame) -> Frame:
    return _restamped(
        frame, np.random.default_rng(frame.number).uniform(-max_seconds, max_seconds), earlier
    )


def _late(frame: Frame, seconds: float, _: Frame) -> Frame:
    return replace(frame, age=(frame.age or 0.0) + seconds)


def _rotated(pitch: float, yaw: float) -> _FrameChange:
    """Rotates the LiDAR on its mount. `pitch` and `yaw` are 1 for the axis to turn about."""

    def turn(scan: Scan, angle: float) -> Scan:
        return Mount((0.0, -pitch * radians(angle), -yaw * radians(angle))).scan_to_vehicle(scan)

    return _on_scan(turn)


SENSOR_EFFECTS: dict[str, dict[str, Effect[_FrameChange]]] = {
    "lidar": {
        "frozen": Effect(lambda frame, _, earlier: replace(frame, scan=earlier.scan)),
        "empty": Effect(_on_scan(lambda scan, _: scan[:0])),
        "no_returns": Effect(_on_scan(lambda scan, _: clean_scan(scan * np.nan))),
        "blocked": Effect(_on_scan(_blocked), 50, (1, 360), "the angle ahead in degrees"),
        "fog": Effect(_on_scan(_fog), 15, (1, 200), "the range in m"),
        "askew": Effect(_rotated(0, 1), 5, (-45, 45), "the yaw in degrees"),
        "tilted": Effect(_rotated(1, 0), 5, (-45, 45), "the pitch in degrees"),
        "missing": Effect(lambda frame, *_: replace(frame, scan=None)),
    },
    "ego": {
        "zero": Effect(_on_velocity(lambda _: 0)),
        "reversed": Effect(_on_velocity(lambda _: -1)),
        "scaled": Effect(_on_velocity(complex), 3.6, (0, 100), "a factor"),
        "world_axes": Effect(
            _on_velocity(lambda heading: rect(1, radians(heading))),
            120,
            (-360, 360),
            "the heading in degrees",
        ),
        "gyro_offset": Effect(_on_yaw_rate(add), 0.1, (-5, 5), "rad/s"),
        "gyro_degrees": Effect(_on_yaw_rate(lambda rate, _: degrees(rate))),
        "sparse": Effect(_sparse, 2, (1, 100), "the frames to each message"),
        "missing": Effect(lambda frame, *_: replace(frame, ego=EgoMotion())),
    },
    "clock": {
        "step": Effect(_restamped, 1, (-3600, 3600), "seconds"),
        "jitter": Effect(_jitter, 0.045, (0, 1), "seconds"),
        "late": Effect(_late, 0.3, (0, 10), "seconds"),
    },
}
