"""Where everything in a run truly is. Places are along the road from the mark, and across it."""

from dataclasses import dataclass
from math import cos, inf, pi, radians, sin
from typing import NamedTuple

import numpy as np

from calibration.rig import Vehicle
from mlsf_core.types import Array, EgoMotion
from mlsf_pipeline.recordings.simulator.world import SIZES, WALL, Actor, Road, Scene
from mlsf_tools.scenarios.scenario import KMH, Participant, Run

_POST, _HOUSE = (0.3, 0.3, 4.0), (9.0, 6.0, 6.0)
# Rows of these: how far to the left, and how far apart, m.
_ROADSIDE = ((-7.0, _POST, 15.0), (8.0, _POST, 15.0), (-14.0, _HOUSE, 25.0), (15.0, _HOUSE, 25.0))
_BEHIND, _AHEAD = 30.0, 70.0
_JUNCTION = 1 / 30


@dataclass(frozen=True)
class Mover:
    """One participant, or one of a row."""

    plan: Participant
    x: float

    @property
    def size(self) -> tuple[float, float, float]:
        return self.plan.size or SIZES[self.plan.kind]

    def place(self, times: Array) -> tuple[Array, Array, Array]:
        """Its middle along and across the road, and its heading."""
        travel, start = self._travel(times), radians(self.plan.heading)
        along = self.x + self.extents(np.array(start))[0]
        radius = self.plan.turn_radius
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
        """How far it still is from its last lane, and by how much it is turned."""
        plan = self.plan
        phase = pi * np.clip((times - plan.shift_from) / plan.shift_time, 0, 1)
        sideways = plan.shift * pi / 2 / plan.shift_time * np.sin(phase)
        forwards = max(plan.speed * KMH, 1.0) * np.sign(cos(radians(plan.heading)))
        return -plan.shift * (1 + np.cos(phase)) / 2, np.arctan(sideways / forwards)

    def extents(self, heading: Array) -> tuple[Array, Array]:
        """Half of what it covers along the road and across it."""
        length, width, _ = self.size
        lengthwise, crosswise = np.abs(np.cos(heading)), np.abs(np.sin(heading))
        along = length * lengthwise + width * crosswise
        return along / 2, (length * crosswise + width * lengthwise) / 2

    def _travel(self, times: Array) -> Array:
        plan, speed = self.plan, self.plan.speed * KMH
        travel = speed * times
        if plan.deceleration:
            braking = np.clip(times, 0, speed / plan.deceleration)
            travel = np.minimum(travel, 0) + speed * braking - plan.deceleration * braking**2 / 2
        if plan.run_up and speed:
            at_speed, duration = -0.75 * plan.run_up / speed, 0.5 * plan.run_up / speed
            share = np.clip((times - at_speed) / duration + 1, 0, 1)
            travel = np.where(times < at_speed, plan.run_up * (share**2 / 4 - 1), travel)
        return travel


class _Footprints(NamedTuple):
    middles: Array
    yaws: Array
    length: float
    width: float

    def gap_to(self, other: "_Footprints") -> Array:
        """To the other's bounds in these axes. Two rectangles touch if it is zero both ways."""
        offset, skew = (
            (other.middles - self.middles) * np.exp(-1j * self.yaws),
            other.yaws - self.yaws,
        )
        lengthwise, crosswise = np.abs(np.cos(skew)), np.abs(np.sin(skew))
        ahead = self.length + other.length * lengthwise + other.width * crosswise
        aside = self.width + other.length * crosswise + other.width * lengthwise
        gaps = np.abs(offset.real) - ahead / 2, np.abs(offset.imag) - aside / 2
        return np.asarray(np.hypot(gaps[0].clip(0), gaps[1].clip(0)))


class Stage:
    """The vehicle keeps to the middle of its lane, so `bumper` says where it is."""

    def __init__(self, run: Run, vehicle: Vehicle) -> None:
        scenario, self._vehicle = run.scenario, vehicle
        self._movers = [
            Mover(plan, plan.x + number * plan.spacing)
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
        """Its index among a scene's actors."""

    def scene(self, time: float, bumper: float, pitch: float = 0.0) -> Scene:
        actors = list(self._roadside)
        for mover in self._movers:
            plan = mover.plan
            place, yaw = self._in_world(mover, np.array(time), bumper * plan.attached)
            look = plan.colour, plan.lift, radians(plan.slope)
            position = float(place.real), float(place.imag)
            actors.append(Actor(plan.kind, position, mover.size, float(yaw), *look))
        lidar = self._road.pose(bumper - self._vehicle.front, -self._vehicle.centre_y)
        return Scene(tuple(actors), *lidar, self._road, pitch)

    def _in_world(self, mover: Mover, times: Array, offset: float = 0.0) -> tuple[Array, Array]:
        """Its middle as x + iy, and its yaw."""
        along, across, heading = mover.place(times)
        if mover.plan.straight:
            mark, direction = self._road.pose(0.0, 0.0)
            return complex(*mark) + (along + 1j * across) * np.exp(
                1j * direction
            ), direction + heading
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
        middles = lidars + (vehicle.front - vehicle.length / 2) * np.exp(1j * yaws)
        own = _Footprints(middles, yaws, vehicle.length, vehicle.width)
        for mover in self._movers:
            if mover.plan.solid and not mover.plan.attached:
                other = _Footprints(*self._in_world(mover, times), *mover.size[:2])
                distance = np.maximum(own.gap_to(other), other.gap_to(own))
                speed = np.where(distance < nearest, _speed_along(mover, times), speed)
                nearest = np.minimum(nearest, distance)
        return nearest, speed

    def time_to_collision(self, time: float, bumper: float, speed: float) -> float | None:
        """To the first participant; None while the gap is not closing."""
        if not self._movers:
            return None
        target, now = self._movers[0], np.array(time)
        along, _, heading = target.place(now)
        gap = float(along - target.extents(heading)[0]) - bumper
        closing = speed - float(_speed_along(target, now))
        return gap / closing if closing > 1e-3 and gap >= 0 else None


def _roadside(road: Road, first: float, last: float, run: Run) -> list[Actor]:
    """Unevenly spaced, and clear of the pavements, from which pedestrians start."""
    rng, actors = np.random.default_rng(run.seed), []
    for across, size, spacing in _ROADSIDE:
        # No row follows the turn at a junction, where it would stand in the road that goes on.
        end = road.bend_start - spacing if abs(road.curvature) > _JUNCTION else last + _AHEAD
        for along in np.arange(first - _BEHIND, end, spacing):
            position, direction = road.pose(along + rng.uniform(0, spacing / 3), across)
            actors.append(Actor(WALL, position, size, direction, (190, 180, 165)))
    return actors


def _speed_along(mover: Mover, times: Array) -> Array:
    instant = 1e-4
    return (mover.place(times + instant)[0] - mover.place(times)[0]) / instant
