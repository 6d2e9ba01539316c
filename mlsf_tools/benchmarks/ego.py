"""Compares our LiDAR odometry with KISS-ICP. The recorded speed is used only as ground truth."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from math import inf

import numpy as np

from calibration.rig import Rig
from fault_monitor.sensor_monitor import SensorMonitor, SensorMonitorSettings
from mlsf_core.types import SECOND, EgoMotion, Frame
from mlsf_tools.benchmarks.timing import Comparison, Result, Step, Workload, measure

# The largest error at which an estimate counts as correct, m/s.
_TOLERANCE = 0.3

_Estimator = Callable[[Frame], float | None]
"""Returns a frame's forward speed, if it has an estimate."""


def results(workload: Workload) -> Iterator[Result]:
    rig = workload.rig
    recorded = [f for f in workload.frames if f.scan is not None and f.ego.velocity is not None]
    frames = [replace(rig.prepare(frame), ego=EgoMotion()) for frame in recorded]
    builders = {"mlsf": _ours, "KISS-ICP": _kiss_icp}
    speeds: dict[str, list[list[float | None]]] = {name: [] for name in builders}

    def contender(name: str) -> Callable[[], Step]:
        def build() -> Step:
            estimate, estimates = builders[name](rig), list[float | None]()
            speeds[name].append(estimates)
            return lambda frame: estimates.append(estimate(frame))

        return build

    contenders = {name: contender(name) for name in builders}
    result = measure(Comparison("Speed from the scans", frames, contenders), workload.clock)
    # Each contender was built several times. Only the timed one, the longest, saw every frame.
    scored = (
        replace(row, more=_score(max(speeds[row.name], key=len), recorded))
        for row in result.timings
    )
    yield replace(result, timings=tuple(scored))


def _score(speeds: list[float | None], frames: list[Frame]) -> dict[str, float]:
    """A frame without an estimate, such as the first, counts as an infinite error."""
    errors = np.array(
        [
            abs(speed - frame.ego.velocity[0]) if speed is not None and frame.ego.velocity else inf
            for speed, frame in zip(speeds, frames, strict=True)
        ]
    )
    return {
        f"within {_TOLERANCE} m/s, %": float(100 * np.mean(errors <= _TOLERANCE)),
        "median error, cm/s": float(100 * np.median(errors)),
    }


def _ours(rig: Rig) -> _Estimator:
    """The whole sensor monitor runs, so our time includes its checks of the sensors."""
    monitor = SensorMonitor(rig, SensorMonitorSettings())

    def estimate(frame: Frame) -> float | None:
        velocity = monitor.update(frame.stamp, frame.scan, frame.ego).ego.motion.velocity
        return velocity[0] if velocity else None

    return estimate


def _kiss_icp(rig: Rig) -> _Estimator:
    from kiss_icp.config import KISSConfig
    from kiss_icp.kiss_icp import KissICP

    config = KISSConfig()
    config.data.deskew, config.registration.max_num_threads = False, 1
    config.mapping.voxel_size = config.data.max_range / 100  # as KISS-ICP's own loader sets it
    odometry, stamps = KissICP(config), list[int]()

    def estimate(frame: Frame) -> float | None:
        odometry.register_frame(np.asarray(frame.scan)[:, :3].astype(float), np.zeros(0))
        stamps.append(frame.stamp)
        if len(stamps) < 2:
            return None
        return float(odometry.last_delta[0, 3] * SECOND / (stamps[-1] - stamps[-2]))

    return estimate
