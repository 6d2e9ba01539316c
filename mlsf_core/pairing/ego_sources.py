"""Chooses among the topics that report ego motion, and reads the best one at a frame's stamp."""

from bisect import bisect_left
from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from mlsf_core.decoding.messages import decode_ego, motion_frame, moved_to_lidar, stamp_of
from mlsf_core.errors import InputError
from mlsf_core.rotations import as_rotation_vector, from_quaternion, from_rotation_vector
from mlsf_core.types import SECOND, Array, EgoMotion, Stamp, Vector2

# No road vehicle reverses or drives faster, m/s.
_FASTEST_REVERSE, _FASTEST = 10.0, 90.0
# A vehicle slips sideways by less than this, m/s, plus this share of its speed, plus what a turn
# adds at this distance from the rear axle, m.
_SLIP, _SLIP_SHARE, _LONGEST_ARM = 0.5, 0.05, 6.0
# REP 105's fixed frames, and the like. A twist in one of them may hold east and north.
WORLD_FRAMES = frozenset({"map", "odom", "earth", "world", "enu", "utm", "camera_init"})
# A message serves for frames this near, or one period of its source away, s.
_REACH, _LONGEST_PERIOD = 0.06, 0.5
# A better source is waited for this long before another takes over, s.
_SILENCE = 1.0
# Poses are differenced over at least this time, since each is noisy, s.
_BASELINE = 0.08
_KEPT = 400


def implausible_velocity(ego: EgoMotion) -> str:
    """Why no vehicle moves like that, if so."""
    forward, left = ego.velocity or (0.0, 0.0)
    if abs(left) > _SLIP + _SLIP_SHARE * abs(forward) + _LONGEST_ARM * abs(ego.yaw_rate):
        return "the velocity points sideways; is it in world axes?"
    if forward < -_FASTEST_REVERSE:
        return "the velocity points backwards: it has the wrong sign, or is in world axes"
    return f"a speed of {forward:.0f} m/s is impossible" if forward > _FASTEST else ""


@dataclass
class _Source:
    rank: int
    samples: deque[tuple[Stamp, EgoMotion]] = field(default_factory=lambda: deque(maxlen=_KEPT))
    poses: deque[tuple[Stamp, Array, Array]] = field(default_factory=deque)
    place: Vector2 = (0.0, 0.0)
    """Of its frame, from the LiDAR."""
    has_speed: bool = False
    has_moved: bool = False
    """Whether its twist was ever set."""
    has_turned: bool = False
    is_suspect: bool = False

    def preference(self) -> tuple[bool, bool, bool, int]:
        """The least is best. A GNSS receiver's velocity has no yaw rate."""
        return not self.has_speed, self.is_suspect, not self.has_turned, self.rank

    def at(self, stamp: Stamp) -> EgoMotion | None:
        """Interpolated between two messages, or else the nearest one held."""
        samples = self.samples
        index = bisect_left(samples, stamp, key=lambda sample: sample[0])
        near = [samples[i] for i in (index - 1, index) if 0 <= i < len(samples)]
        if len(near) == 2 and stamp < near[1][0] < near[0][0] + _LONGEST_PERIOD * SECOND:
            return _between(near[0], near[1], stamp)
        if not near:
            return None
        time, ego = min(near, key=lambda sample: abs(sample[0] - stamp))
        period = (samples[-1][0] - samples[-2][0]) / SECOND if len(samples) > 1 else 0.0
        is_near = abs(time - stamp) <= _REACH * SECOND
        return ego if is_near or abs(time - stamp) < min(period, _LONGEST_PERIOD) * SECOND else None


class EgoSources:
    def __init__(self, names: list[str], frames: Mapping[str, Array]) -> None:
        """`names` are in order of preference. `frames` places frames on the vehicle."""
        self._sources = {name: _Source(rank) for rank, name in enumerate(names)}
        self._heard: dict[str, float] = {}
        self._frames = frames

    def add(self, name: str, message: Any, now: float) -> bool:
        """Whether this is the source that frames should wait for."""
        source, stamp = self._sources[name], stamp_of(message)
        ego = decode_ego(message, self._frames)
        if (pose := self._frames.get(motion_frame(message))) is not None:
            source.place = float(pose[0, 3]), float(pose[1, 3])
        source.has_speed = ego.velocity is not None
        source.has_moved |= any(ego.velocity or ())
        if source.samples and stamp <= source.samples[-1][0]:  # the clock has gone back
            source.samples.clear()
            source.poses.clear()
        sample = ego if source.has_moved else self._from_poses(source, message, ego)
        if sample is None:
            return False
        # The motion between the first two poses is also the best that is known of the first.
        first = [source.poses[0][0]] if len(source.poses) > 1 and not source.samples else []
        source.samples.extend((time, replace(sample, source=name)) for time in (*first, stamp))
        source.has_turned |= bool(sample.yaw_rate)
        source.is_suspect |= bool(implausible_velocity(sample))
        source.is_suspect |= not hasattr(message, "pose") and motion_frame(message) in WORLD_FRAMES
        self._heard[name] = now
        alive = (other for other, heard in self._heard.items() if now - heard < _SILENCE)
        return name == min(alive, key=lambda other: self._sources[other].preference())

    def at(self, stamp: Stamp) -> EgoMotion:
        """The best source's motion. If that has never had a yaw rate, another's is used."""
        ranked = sorted(self._sources.values(), key=_Source.preference)
        found = [(source, ego) for source in ranked if (ego := source.at(stamp))]
        if not found:
            return EgoMotion()
        best = found[0][1]
        gyro = next((ego for source, ego in found if source.has_turned), best)
        if gyro is best or best.velocity is None:
            return gyro
        return self._with_yaw_rate(best, gyro)

    def _with_yaw_rate(self, ego: EgoMotion, gyro: EgoMotion) -> EgoMotion:
        """The LiDAR swings round the point whose velocity is known."""
        forward, left = ego.velocity or (0.0, 0.0)
        x, y = self._sources[ego.source].place
        velocity = forward + gyro.yaw_rate * y, left - gyro.yaw_rate * x
        return EgoMotion(velocity, gyro.yaw_rate, f"{ego.source} and {gyro.source}")

    def _from_poses(self, source: _Source, message: Any, ego: EgoMotion) -> EgoMotion | None:
        """Several odometry packages fill in the pose only. The first pose tells no motion."""
        if not hasattr(message, "pose"):
            return ego
        at, facing = message.pose.pose.position, message.pose.pose.orientation
        position, quaternion = (
            np.array([at.x, at.y, at.z]),
            [facing.x, facing.y, facing.z, facing.w],
        )
        if not np.isfinite([*position, *quaternion]).all():
            raise InputError("the pose is not finite")
        if not any(quaternion):
            return ego
        stamp, rotation, poses = stamp_of(message), from_quaternion(quaternion), source.poses
        if poses and not 0 < stamp - poses[-1][0] < _SILENCE * SECOND:
            poses.clear()
        poses.append((stamp, position, rotation))
        while len(poses) > 2 and stamp - poses[1][0] >= _BASELINE * SECOND:
            poses.popleft()
        if len(poses) < 2:
            return None
        then, earlier_position, earlier_rotation = poses[0]
        seconds, turn = (stamp - then) / SECOND, as_rotation_vector(earlier_rotation.T @ rotation)
        midway = earlier_rotation @ from_rotation_vector(turn / 2)
        linear = midway.T @ (position - earlier_position) / seconds
        return moved_to_lidar(linear, turn / seconds, self._frames.get(motion_frame(message)))


def _between(
    before: tuple[Stamp, EgoMotion], after: tuple[Stamp, EgoMotion], stamp: Stamp
) -> EgoMotion:
    share = (stamp - before[0]) / (after[0] - before[0])
    first, second = before[1], after[1]

    def mixed(one: float, other: float) -> float:
        return one + share * (other - one)

    velocity = None
    if first.velocity and second.velocity:
        forward, left = map(mixed, first.velocity, second.velocity)
        velocity = forward, left
    return replace(first, velocity=velocity, yaw_rate=mixed(first.yaw_rate, second.yaw_rate))
