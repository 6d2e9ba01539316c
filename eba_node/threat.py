"""Whether the vehicle will run into an object, how soon, and what it takes not to."""

from dataclasses import dataclass, replace
from math import inf, pi, radians, sin

import numpy as np

from eba_node.motion import Motion
from eba_node.path import DrivingPath
from eba_node.settings import BrakeSettings
from eba_node.trails import is_person_sized
from mlsf_core.types import UNKNOWN, Array, EgoMotion, Object3D
from mlsf_perception.compiled import kernel

# Drivers are not yet expected to react to what is further off, s.
HORIZON = 4.0
# While braking, an object has to clear the path by this much before it counts as gone, m.
RELEASE_SLACK = 0.5
_STEP = 0.05
# Goes on past the horizon, for as long as a stop from motorway speed takes.
_TIMES = np.arange(0, 2 * HORIZON, _STEP)
# Drivers shift sideways this fast without thinking of it, so a graze far ahead is no threat, m/s.
_DRIFT = 0.15
# What enters the path this far behind the bumper still meets the front wing.
_WING = 0.5
# A leg or a thin wheel can slip between the beams, and be this much nearer than its box, m.
_LIMBS = 0.6
# Finer than any vehicle is wide, so that no edge crosses the path between two points.
_OUTLINE_SPACING = 0.25
_CORNERS = (0.5 + 0.5j, -0.5 + 0.5j, -0.5 - 0.5j, 0.5 - 0.5j)
# Longer than a bicycle and thinner than a car, m.
_EDGE_LENGTH, _EDGE_WIDTH = 2.5, 0.7
_GLANCING = radians(25)


@dataclass(frozen=True)
class Threat:
    item: Object3D
    motion: Motion
    speed: float
    """The vehicle's, or the closing speed where that is unknown."""
    in_path: bool
    """Its middle is there already, and not only predicted to be."""
    time_to_collision: float
    time_to_brake: float
    """Until BRAKE must be given, to keep the standoff; negative when that is past."""
    deceleration: float
    """What keeps the standoff if BRAKE is given now."""
    swerve: float
    """The sideways acceleration that misses the object without braking."""
    road_edge: bool
    """It is long and thin and met at a glancing angle, like a guard rail before a bend."""


def assess(
    item: Object3D, path: DrivingPath, ego: EgoMotion, settings: BrakeSettings, slack: float = 0.0
) -> Threat | None:
    """None if the predicted outlines never meet. `slack` widens the path on each side."""
    along, across = path.locate(
        _outline(*map(float, (*item.position[:2], *item.size[:2], item.yaw)))
    )
    direction = path.direction(sum(along.tolist()) / len(along))
    motion, road_edge = Motion.of(item, direction), _is_road_edge(item, direction)
    if ego.velocity is None:
        # Only the difference of the speeds is known, so put all of it down to the vehicle.
        speed, motion = -motion.along, replace(motion, along=0.0, braking=0.0)
    else:
        speed = ego.velocity[0]
    if speed <= 0:
        return None
    if road_edge:  # its boxes slide along it, which is no motion
        motion = Motion(along=max(motion.along, 0.0))
    elif not motion.settled:
        # It may get the object out of the way, but not bring it in or nearer.
        leaving = motion.across if min(map(abs, across.tolist())) < path.width / 2 else 0.0
        motion = replace(motion, along=max(motion.along, 0.0), across=leaving)

    half_width, travel = path.width / 2 + slack, motion.travel(_TIMES)
    step, near_side = _first_contact(
        along, across, float(motion.across), travel, float(speed), half_width
    )
    if step == 0 or near_side + travel[step] > path.reach:
        return None
    gap = near_side + travel[step] - speed * _TIMES[step]
    closing = speed - float(travel[step] - travel[step - 1]) / _STEP
    if closing <= 0 or gap < -closing * _STEP - _WING:
        return None  # it comes in from the side or from behind, where braking is no help

    contact = max(float(_TIMES[step] + gap / closing), 0.0)
    # The vehicle stays behind the object even if that will have crossed by then. Against one that
    # keeps coming, the most that brakes can do is to stop short of where the two would meet.
    standoff = settings.standoff + (_LIMBS if is_person_sized(item) else 0.0)
    if motion.along > 0:
        room = near_side + motion.at_worst().travel(_TIMES) - standoff
    else:
        room = np.full_like(_TIMES, speed * contact - standoff)
    return Threat(
        item,
        motion,
        speed,
        in_path=bool(abs(np.mean(across)) < path.width / 2),
        time_to_collision=contact,
        time_to_brake=_last_moment(room, speed, settings.deceleration) - settings.brake_delay,
        deceleration=_needed(room, speed, settings.brake_delay),
        swerve=_swerve(
            across + motion.across * _TIMES[step],
            half_width,
            _TIMES[step] + (along - near_side).clip(0) / closing,
        ),
        road_edge=road_edge,
    )


@kernel
def _first_contact(
    along: Array, across: Array, drift: float, travel: Array, speed: float, half_width: float
) -> tuple[int, float]:
    """The first of `_TIMES` at which the bumper has reached an outline, or 0 for none in time.

    Also how far along the path the part that is in the way then lies now. The outline moves
    across at the speed `drift`, and along by `travel`.
    """
    rightmost, leftmost = across.min(), across.max()
    for step, time in enumerate(_TIMES):
        if time > HORIZON:
            break
        shift, near_side = drift * time, inf
        # How far the vehicle would have to move aside to miss it.
        overlap = half_width + min(leftmost + shift, -(rightmost + shift))
        for point in range(len(along) if overlap > _DRIFT * time else 0):
            if abs(across[point] + shift) < half_width:
                near_side = min(near_side, along[point])
        if near_side + travel[step] - speed * time <= 0:
            return step, near_side
    return 0, inf


@kernel
def _outline(x: float, y: float, length: float, width: float, yaw: float) -> Array:
    """Points all round a footprint: corners alone would miss a wall that spans the path."""
    count, turn = int(min(max(length, width) / _OUTLINE_SPACING, 99.0)) + 1, np.exp(1j * yaw)
    points = np.empty((4 * max(count, 1), 2))
    for k in range(len(points)):
        step, side = divmod(k, 4)
        place = _CORNERS[side] + (_CORNERS[side - 1] - _CORNERS[side]) * (step / max(count, 1))
        place = complex(place.real * length, place.imag * width) * turn
        points[k, 0], points[k, 1] = x + place.real, y + place.imag
    return points


def _is_road_edge(item: Object3D, direction: float) -> bool:
    length, width, _ = item.size
    lengthwise = item.yaw if length >= width else item.yaw + pi / 2
    rail_like = max(length, width) > _EDGE_LENGTH and min(length, width) < _EDGE_WIDTH
    return item.label == UNKNOWN and rail_like and abs(sin(lengthwise - direction)) < sin(_GLANCING)


def _swerve(across: Array, half_width: float, arrivals: Array) -> float:
    """Clears every point of an outline by the time that the bumper arrives at it."""
    left, right = (2 * (half_width + side * across) / arrivals**2 for side in (1, -1))
    return float(min(left.max(), right.max()))


def _last_moment(room: Array, speed: float, deceleration: float) -> float:
    """When full braking must start for the vehicle never to travel further than `room`."""
    excess = speed * _TIMES - room
    times, excess = _TIMES[excess >= 0], excess[excess >= 0]
    stop = speed / deceleration
    still_moving = excess < speed * stop / 2
    lead = np.where(still_moving, np.sqrt(2 * excess / deceleration), stop / 2 + excess / speed)
    return float((times - lead).min())


def _needed(room: Array, speed: float, delay: float) -> float:
    """The least steady deceleration, from `delay` on, that keeps the vehicle within `room`."""
    times, room = _TIMES[delay < _TIMES] - delay, room[delay < _TIMES] - speed * delay
    if room.min() <= 0:
        return inf
    stops_first = room < speed * times / 2
    return float(
        np.where(stops_first, speed**2 / (2 * room), 2 * (speed * times - room) / times**2).max()
    )
