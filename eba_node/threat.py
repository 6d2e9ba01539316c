"""Whether the vehicle will run into an object, how soon, and what it takes not to."""

from cmath import phase, rect
from dataclasses import dataclass, replace
from math import copysign, inf, pi, radians, remainder

import numpy as np

from eba_node.motion import Motion
from eba_node.path import DrivingPath
from eba_node.settings import BrakeSettings
from mlsf_core.geometry import is_person_sized
from mlsf_core.types import UNKNOWN, Array, EgoMotion, Object3D, Vector2
from mlsf_perception.kernels import kernel

# Drivers are not yet expected to react to what is further off, s.
HORIZON = 4.0
# While braking, an object has to clear the path by this much before it counts as gone, m.
RELEASE_SLACK = 0.5
# A lead vehicle that points or moves away from the path by more than this is turning off.
TURNING_OFF = radians(10)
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
# The edge of a bend that is taken at town speed or more meets a straight path at less than this.
_GLANCING = radians(16)
# A vehicle's course is within this of its box's heading.
_MOST_SLIP = radians(6)
# What is askew of the path by more than this does not follow the same road.
_ALIGNED = radians(25)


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
    overlaps: Vector2 = (inf, inf)
    """How far to the left the vehicle must be at the contact to miss it; and to the right."""
    skew: float = 0.0
    """Of a vehicle or rail that roughly lines up with the path: by how much it points left, rad."""
    gap: float = inf
    """Along the path, from the bumper to the part that will be hit."""
    leaving: bool = False
    """It moves away from the path's middle."""


def assess(
    item: Object3D, path: DrivingPath, ego: EgoMotion, settings: BrakeSettings, slack: float = 0.0
) -> Threat | None:
    """None if the predicted outlines never meet. `slack` widens the path on each side."""
    along, across, direction = _on_path(item, path, ego)
    motion, skew = Motion.of(item, direction), _skew(item, direction)
    is_rail, offset = is_rail_along(item, direction), float(across.mean())
    if ego.velocity is None:
        # Only the difference of the speeds is known, so put all of it down to the vehicle.
        speed, motion = -motion.along, replace(motion, along=0.0, braking=0.0)
    else:
        speed = ego.velocity[0]
    if speed <= 0:
        return None
    motion = _without_artefacts(motion, is_rail, skew, offset)
    if not motion.settled:
        # It may get the object out of the way, but not bring it in or nearer.
        leaving = motion.across if min(map(abs, across.tolist())) < path.width / 2 else 0.0
        motion = replace(motion, along=max(motion.along, 0.0), across=leaving)

    half_width, travel = path.width / 2 + slack, motion.travel(_TIMES)
    is_person = is_person_sized(item)
    shifts = _shifts(motion, offset, skew is not None, is_person)
    step, near_side, nearest = _first_contact(
        along, across, shifts, travel, float(speed), half_width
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
    standoff = settings.standoff + (_LIMBS if is_person else 0.0)
    if motion.across and not is_person:  # where it will cross is known no better than its course
        standoff += motion.along_std * contact
    if motion.along > 0:
        room = near_side + motion.at_worst().travel(_TIMES) - standoff
    else:
        room = np.full_like(_TIMES, (speed * contact if motion.is_oncoming else nearest) - standoff)
    arrivals = _TIMES[step] + (along - near_side).clip(0) / closing
    swerves = _swerves(across, shifts[step], half_width, arrivals)
    return Threat(
        item,
        motion,
        speed,
        in_path=abs(offset) < path.width / 2,
        time_to_collision=contact,
        time_to_brake=_last_moment(room, speed, settings.deceleration) - settings.brake_delay,
        deceleration=_needed(room, speed, settings.brake_delay),
        swerve=min(swerves),
        road_edge=is_rail and abs(skew or 0.0) < _GLANCING,
        overlaps=(swerves[0] * _TIMES[step] ** 2 / 2, swerves[1] * _TIMES[step] ** 2 / 2),
        skew=skew or 0.0,
        gap=float(near_side),
        leaving=offset * motion.across > 0,
    )


def _without_artefacts(motion: Motion, is_rail: bool, skew: float | None, offset: float) -> Motion:
    """Leaves out what only the object's box does, as other parts of it come into view."""
    if is_rail:  # its boxes slide along it
        return Motion(along=max(motion.along, 0.0))
    if motion.along > 0 and abs(skew or 0.0) > TURNING_OFF:  # a rear corner swings back
        return replace(motion, braking=0.0)
    if motion.is_oncoming and skew is not None and offset * motion.across < 0:
        # Its box jumps as it comes out of hiding, which must not bring it into the path.
        most = -motion.along * (abs(skew) + _MOST_SLIP)
        return replace(motion, across=min(max(motion.across, -most), most))
    return motion


def _on_path(item: Object3D, path: DrivingPath, ego: EgoMotion) -> tuple[Array, Array, float]:
    """Its outline along and across the path, and the path's direction there.

    Traffic that lines up with a bend follows it. Anything else keeps its direction, so the path is
    straightened out around the place where the two come closest.
    """
    outline = _outline(*map(float, (*item.position[:2], *item.size[:2], item.yaw)))
    along, across = path.locate(outline)
    direction, velocity = path.direction(sum(along.tolist()) / len(along)), complex(*item.velocity)
    askew = abs(remainder(phase(velocity) - direction, pi))
    if not (velocity and path.curvature and ego.velocity) or askew < _ALIGNED:
        return along, across, direction
    ahead, aside = path.locate(np.add(item.position[:2], np.outer(_TIMES, item.velocity)))
    time = float(_TIMES[np.hypot(ahead - ego.velocity[0] * _TIMES, aside).argmin()])
    along, across = path.locate(outline + np.multiply(item.velocity, time))
    direction = path.direction(float(along.mean()))
    back = velocity * rect(time, -direction)
    return along - back.real, across - back.imag, direction


@kernel
def _first_contact(
    along: Array, across: Array, shifts: Array, travel: Array, speed: float, half_width: float
) -> tuple[int, float, float]:
    """The first of `_TIMES` within the horizon at which the bumper has reached an outline, or 0.

    Also how far along the path the part that is in the way then lies now, and the nearest that any
    part gets while it crosses. It moves along by `travel`, and across as `_shifts` gives.
    """
    rightmost, leftmost = across.min(), across.max()
    first, first_side, nearest = 0, inf, inf
    for step, time in enumerate(_TIMES):
        if time > HORIZON or (first and not (shifts[step].any() and travel[step] < 0)):
            break
        (least, most), near_side = shifts[step], inf
        # How far the vehicle would have to move aside to miss it.
        overlap = half_width + min(leftmost + most, -(rightmost + least))
        for point in range(len(along) if overlap > _DRIFT * time else 0):
            if -half_width - most < across[point] < half_width - least:
                near_side = min(near_side, along[point])
        if first or near_side + travel[step] - speed * time <= 0:
            nearest = min(nearest, near_side + travel[step])
            if step == 0:
                break
            if not first:
                first, first_side = step, near_side
    return first, first_side, nearest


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


def _shifts(motion: Motion, offset: float, is_vehicle: bool, is_person: bool) -> Array:
    """For each of `_TIMES`, the least and the most that it has moved to the left.

    A vehicle that changes into the lane stays in it; `offset` is from the path's middle. A person
    is not counted on to get out of the way in time, and may be a standard deviation slower.
    """
    lag = copysign(motion.across_std, motion.across) if is_person and motion.across else 0.0
    shifts = np.outer(_TIMES, sorted((motion.across, motion.across - lag)))
    if is_vehicle and motion.along > abs(motion.across) and offset * motion.across < 0:
        return shifts.clip(-abs(offset), abs(offset))
    return shifts


def is_rail_along(item: Object3D, direction: float) -> bool:
    is_thin = item.label == UNKNOWN and min(item.size[:2]) < _EDGE_WIDTH
    return is_thin and _skew(item, direction) is not None


def _skew(item: Object3D, direction: float) -> float | None:
    """None unless it is long and roughly lines up with the path."""
    length, width, _ = item.size
    skew = remainder(item.yaw + (pi / 2 if width > length else 0.0) - direction, pi)
    return skew if max(length, width) > _EDGE_LENGTH and abs(skew) < _ALIGNED else None


def _swerves(across: Array, shifts: Array, half_width: float, arrivals: Array) -> Vector2:
    """To the left and to the right, the acceleration that clears each point by its arrival."""
    least, most = shifts
    left, right = half_width + across + most, half_width - across - least
    return 2 * float((left / arrivals**2).max()), 2 * float((right / arrivals**2).max())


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
