"""Which cameras are looked at in a frame, and which get the full network and a depth map."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from math import atan2, hypot

import numpy as np

from calibration.rig import Rig
from calibration.sectors import sectors, shared_view
from mlsf_core.types import Array, CameraHealth, CameraStatus, EgoMotion, Scan, Stamp
from mlsf_perception.detection.depth_map import DepthMapper
from mlsf_perception.detection.model_spec import ModelSpec

# A camera can stand in for the main one if it sees this share of that one's horizon.
_SHARED_VIEW = 0.6


def deputies(rig: Rig) -> tuple[str, ...]:
    """The main camera, then those that can stand in for it, the nearest to it first."""
    main = rig.main_camera
    able = [c for c in rig.cameras if c is main or shared_view(main, c) >= _SHARED_VIEW]
    able.sort(key=lambda camera: np.linalg.norm(camera.position - main.position).round(3))
    return tuple(camera.name for camera in able)


def candidates(rig: Rig) -> list[tuple[str, ...]]:
    """For each sector, the cameras that may come to lead it."""
    _, *others = sectors(rig).values()
    return [deputies(rig), *(deputies(rig.select(",".join(names))) for names in others)]


def depth_mappers(rig: Rig, spec: ModelSpec) -> dict[str, DepthMapper]:
    """One for each camera that may come to lead."""
    able = (rig.camera(name) for names in candidates(rig) for name in names)
    return {camera.name: DepthMapper(replace(rig, cameras=(camera,)), spec) for camera in able}


class DepthMaps(Mapping[str, Array]):
    """By camera. Each is drawn when it is read, so a camera that sits out costs nothing."""

    def __init__(self, mappers: Mapping[str, DepthMapper], scan: Scan) -> None:
        self._mappers, self._scan = mappers, scan

    def __getitem__(self, camera: str) -> Array:
        return self._mappers[camera](self._scan)

    def __iter__(self) -> Iterator[str]:
        return iter(self._mappers)

    def __len__(self) -> int:
        return len(self._mappers)


class Lead:
    """Of each sector's candidates, the first that was in the best health in the previous frame."""

    def __init__(self, rig: Rig) -> None:
        self._candidates = candidates(rig)
        self._stamp: Stamp = 0
        self._choose({})

    @property
    def cameras(self) -> tuple[str, ...]:
        return (self.camera, *self.others)

    def follow(self, stamp: Stamp, health: Sequence[CameraHealth] | None) -> None:
        """Without news of the cameras' health, the lead stays where it is."""
        if stamp < self._stamp:
            self._choose({})
        elif health:
            self._choose({each.camera: each.status for each in health})
        self._stamp = stamp

    def _choose(self, status: Mapping[str, CameraStatus]) -> None:
        self.camera, *self.others = (
            min(names, key=lambda name: status.get(name, CameraStatus.FAILED))
            for names in self._candidates
        )


class LeadMapper:
    """The part of a `Detector` that draws depth maps, for a process without the networks."""

    def __init__(self, rig: Rig, spec: ModelSpec) -> None:
        self._mappers, self.lead = depth_mappers(rig, spec), Lead(rig)

    @property
    def depth_mapper(self) -> DepthMapper:
        return self._mappers[self.lead.camera]

    def sector_maps(self, scan: Scan) -> DepthMaps:
        """For the leads of the further sectors."""
        return DepthMaps({name: self._mappers[name] for name in self.lead.others}, scan)

    def _map_for(
        self, camera: str, main: Array | None, others: Mapping[str, Array] | None
    ) -> Array | None:
        """Only a lead has one."""
        if camera == self.lead.camera:
            return main
        return others.get(camera) if others and camera in self.lead.others else None


# The path is followed this far, m, or until it has turned by this much, rad.
_PATH_LENGTHS, _MOST_TURN = np.array([8.0, 15.0, 30.0]), np.pi / 2
# Under this speed the direction of travel is noise, and the path lies ahead, m/s.
_STANDING = 0.3
# The weight of the latest frame in the running mean of a sector's time.
_COST_GAIN = 0.2


class Turns:
    """The main sector is looked at in every frame, since the alert relies on it.

    Of the others, those that have waited longest go first. A frame's wait counts for a whole round
    if the sector faces the path, so that one rarely sits out, and no other waits for ever.
    """

    def __init__(self, rig: Rig) -> None:
        _, *others = sectors(rig).items()
        self._cameras = dict(others)
        self._rig = rig
        self._waited = dict.fromkeys(self._cameras, 0)
        self._cost = 0.0

    def resting(self, count: int, ego: EgoMotion) -> tuple[str, ...]:
        """The cameras that sit out this frame, if `count` further sectors can be looked at."""
        if count < len(self._waited):
            path = _path(ego, self._rig.lidar.height)
            for name in self._waited:
                camera = self._rig.camera(name)
                faces_path = camera.sees(*camera.project(path)).any()
                self._waited[name] += len(self._waited) if faces_path else 1
        order = sorted(self._waited, key=lambda name: -self._waited[name])
        self._waited |= dict.fromkeys(order[:count], 0)
        return tuple(camera for name in order[count:] for camera in self._cameras[name])

    def note_time(self, seconds: float, count: int) -> None:
        """Of a frame in which `count` further sectors were looked at."""
        cost = seconds / (1 + min(count, len(self._waited)))
        self._cost += _COST_GAIN * (cost - self._cost) if self._cost else cost

    def affordable(self, budget: float) -> int:
        """How many further sectors fit into so many seconds: one at least, and all if untimed."""
        return max(int(budget / self._cost) - 1, 1) if self._cost else len(self._waited)


def _path(ego: EgoMotion, lidar_height: float) -> Array:
    """(N, 3) points a metre above the arc that the vehicle is on, forwards or in reverse."""
    x, y = ego.velocity or (0.0, 0.0)
    speed = hypot(x, y)
    heading, curvature = (atan2(y, x), ego.yaw_rate / speed) if speed > _STANDING else (0.0, 0.0)
    lengths = np.minimum(_PATH_LENGTHS, _MOST_TURN / abs(curvature) if curvature else np.inf)
    turns = curvature * lengths
    chords = lengths * np.sinc(turns / (2 * np.pi)) * np.exp(1j * (heading + turns / 2))
    return np.column_stack([chords.real, chords.imag, np.full(len(chords), 1 - lidar_height)])
