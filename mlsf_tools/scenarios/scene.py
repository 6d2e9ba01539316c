"""The ground truth of a run: where the vehicle and everything around it are at any time.

Road coordinates are `along` the road from the scenario's mark, and `across` it to the left. Points
in the world are complex numbers, x + iy.
"""

from dataclasses import dataclass
from math import cos, inf, pi, radians, sin
from typing import NamedTuple

import numpy as np

from calibration.rig import Vehicle
from mlsf_core.types import Array, EgoMotion
from mlsf_pipeline.recordings.simulator.world import SIZES, WALL, Actor, Road, Scene
from mlsf_tools.scenarios.scenario import KMH, Participant, Run

# Length, width and height, m.
_POST, _HOUSE = (0.3, 0.3, 4.0), (9.0, 6.0, 6.0)
# Each row beside the road: its offset to the left, the size of its blocks, and their spacing, m.
_ROADSIDE = ((-7.0, _POST, 15.0), (8.0, _POST, 15.0), (-14.0, _HOUSE, 25.0), (15.0, _HOUSE, 25.0))
# How far those rows extend before the start of a run, and beyond its end, m.
_ROADSIDE_BEHIND, _ROADSIDE_AHEAD = 30.0, 70.0
# A bend that is sharper than this is a turn at a junction, 1/m.
_JUNCTION_CURVATURE = 1 / 30


class World:
    """The road and the participants of one run.

    The vehicle keeps to the centre of its lane. So one number gives its pose: `bumper`, the
    position of its front along the road.
    """

    def __init__(self, run: Run, vehicle: Vehicle) -> None:
        scenario, self._vehicle = run.scenario, vehicle
        self._movers = [
            _Mover(plan, plan.x + number * plan.spacing)
            for plan in scenario.cases[run.case]
            for number in range(plan.count)
        ]
        first = -abs(run.speed) * KMH * scenario.lead_in - vehicle.length
        start = first if scenario.bend_start is None else scenario.bend_start
        curvature = 1 / scenario.bend_radius if scenario.bend_radius else 0.0
        self._road = Road(curvature, start, scenario.bend_easing)
        last = abs(run.speed) * KMH * scenario.run_out
        self._roadside = _roadside(self._road, first, last, run) if scenario.roadside else []
        self.first_participant = len(self._roadside)
        """The index of the first participant among a scene's actors."""

    def scene(self, time: float, bumper: float, pitch: float) -> Scene:
        actors = list(self._roadside)
        for mover in self._movers:
            plan = mover.plan
            place, yaw = self._in_world(mover, np.array(time), bumper * plan.attached)
            look = plan.colour, plan.lift, radians(plan.slope)
            position = float(place.real), float(place.imag)
            actors.append(Actor(plan.kind, position, mover.size, float(yaw), *look))
        lidar = self._road.pose(bumper - self._vehicle.front, -self._vehicle.centre_y)
        return Scene(tuple(actors), *lidar, self._road, pitch)

    def _in_world(self, mover: "_Mover", times: Array, offset: float = 0.0) -> tuple[Array, Array]:
        """The mover's centre and yaw in the world, shifted by `offset` along the road."""
        along, across, heading = mover.place(times)
        if mover.plan.straight:
            mark, direction = self._road.pose(0.0, 0.0)
            places = complex(*mark) + (along + 1j * across) * np.exp(1j * direction)
            return places, direction + heading
        places, directions = self._road.poses(along + offset, across)
        return places, directions + heading

    def ego_motion(self, bumper: float, speed: float) -> EgoMotion:
        curvature = self._road.curvature_at(bumper - self._vehicle.front)
        return EgoMotion((speed, 0.0), speed * curvature)

    def clearance(self, times: Array, bumpers: Array) -> tuple[Array, Array]:
        """At each time, the distance to the nearest solid thing and its speed along the road."""
        nearest, speed = np.full(len(times), inf), np.zeros(len(times))
        vehicle = self._vehicle
        lidars, yaws = self._road.poses(bumpers - vehicle.front, np.zeros(len(times)))
        centres = lidars + (vehicle.front - vehicle.length / 2) * np.exp(1j * yaws)
        own = _Footprints(centres, yaws, vehicle.length, vehicle.width)
        for mover in self._movers:
            if mover.plan.solid and not mover.plan.attached:
                other = _Footprints(*self._in_world(mover, times), *mover.size[:2])
                distance = np.maximum(own.gap_to(other), other.gap_to(own))
                speed = np.where(distance < nearest, _speed_along(mover, times), speed)
                nearest = np.minimum(nearest, distance)
        return nearest, speed

    def time_to_collision(self, time: float, bumper: float, speed: float) -> float | None:
        """The true time until the first participant is reached, or None if it is not approached."""
        if not self._movers:
            return None
        target, now = self._movers[0], np.array(time)
        along, _, heading = target.place(now)
        gap = float(along - target.extents(heading)[0]) - bumper
        closing = speed - float(_speed_along(target, now))
        return gap / closing if closing > 1e-3 and gap >= 0 else None


@dataclass(frozen=True)
class _Mover:
    """The trajectory of one participant, or of one copy in a row."""

    plan: Participant
    x: float

    @property
    def size(self) -> tuple[float, float, float]:
        return self.plan.size or SIZES[self.plan.kind]

    def place(self, times: Array) -> tuple[Array, Array, Array]:
        """Its centre along and across the road, and its heading relative to the road."""
        travel, start = self._travel(times), radians(self.plan.heading)
        along = self.x + self.extents(np.array(start))[0]
        radius = self.plan.turn_radius
        # The path is a straight until time zero, then a quarter circle, then another straight.
        before = np.minimum(travel, 0)
        arc = np.clip(travel, 0, abs(radius) * pi / 2)
        after = travel - before - arc
        heading = start + (arc / radius if radius else 0 * arc)
        along = along + before * cos(start) + radius * (np.sin(heading) - sin(start))
        across = self.plan.y + before * sin(start) - radius * (np.cos(heading) - cos(start))
        aside, swerve = self._lane_change(times)
        along, across = along + after * np.cos(heading), across + after * np.sin(heading)
        return along, across + aside, heading + swerve

    def _lane_change(self, times: Array) -> tuple[Array, Array]:
        """Its offset from the lane that it ends in, and the heading that the lane change adds."""
        plan = self.plan
        phase = pi * np.clip((times - plan.shift_from) / plan.shift_time, 0, 1)
        sideways = plan.shift * pi / 2 / plan.shift_time * np.sin(phase)
        forwards = max(plan.speed * KMH, 1.0) * np.sign(cos(radians(plan.heading)))
        return -plan.shift * (1 + np.cos(phase)) / 2, np.arctan(sideways / forwards)

    def extents(self, heading: Array) -> tuple[Array, Array]:
        """Half of its extent along the road, and half of that across it."""
        length, width, _ = self.size
        lengthwise, crosswise = np.abs(np.cos(heading)), np.abs(np.sin(heading))
        along = length * lengthwise + width * crosswise
        return along / 2, (length * crosswise + width * lengthwise) / 2

    def _travel(self, times: Array) -> Array:
        """The distance along its path from where it is at time zero."""
        plan, speed = self.plan, self.plan.speed * KMH
        travel = speed * times
        if plan.deceleration:
            braking = np.clip(times, 0, speed / plan.deceleration)
            travel = np.minimum(travel, 0) + speed * braking - plan.deceleration * braking**2 / 2
        if plan.run_up and speed:
            # It accelerates evenly over the first quarter of the run-up, until the time `at_speed`.
            at_speed, duration = -0.75 * plan.run_up / speed, 0.5 * plan.run_up / speed
            share = np.clip((times - at_speed) / duration + 1, 0, 1)
            travel = np.where(times < at_speed, plan.run_up * (share**2 / 4 - 1), travel)
        return travel


class _Footprints(NamedTuple):
    """One rectangle on the ground, at a series of times."""

    centres: Array
    yaws: Array
    length: float
    width: float

    def gap_to(self, other: "_Footprints") -> Array:
        """The distance to the other's bounding box, taken in this rectangle's axes.

        By the separating axis theorem, two rectangles touch if this is zero in both directions.
        """
        offset = (other.centres - self.centres) * np.exp(-1j * self.yaws)
        skew = other.yaws - self.yaws
        lengthwise, crosswise = np.abs(np.cos(skew)), np.abs(np.sin(skew))
        ahead = self.length + other.length * lengthwise + other.width * crosswise
        aside = self.width + other.length * crosswise + other.width * lengthwise
        gaps = np.abs(offset.real) - ahead / 2, np.abs(offset.imag) - aside / 2
        return np.asarray(np.hypot(gaps[0].clip(0), gaps[1].clip(0)))


def _roadside(road: Road, first: float, last: float, run: Run) -> list[Actor]:
    """Unevenly spaced posts and houses. They leave the pavements free for the pedestrians."""
    rng, actors = np.random.default_rng(run.seed), []
    for across, size, spacing in _ROADSIDE:
        # At a junction the rows end before the turn, or they would block the road straight ahead.
        is_junction = abs(road.curvature) > _JUNCTION_CURVATURE
        end = road.bend_start - spacing if is_junction else last + _ROADSIDE_AHEAD
        for along in np.arange(first - _ROADSIDE_BEHIND, end, spacing):
            position, direction = road.pose(along + rng.uniform(0, spacing / 3), across)
            actors.append(Actor(WALL, position, size, direction, (190, 180, 165)))
    return actors


def _speed_along(mover: _Mover, times: Array) -> Array:
    dt = 1e-4
    return (mover.place(times + dt)[0] - mover.place(times)[0]) / dt
