"""Decides which cameras are processed in a frame, and which get the full network.

The cameras that look one way form a sector. One of them is the sector's lead, and gets the full
network and a depth map. The main sector is processed in every frame, and the others may take turns.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from math import atan2, hypot

import numpy as np

from calibration.rig import Rig
from calibration.sectors import sectors, shared_view
from mlsf_core.types import Array, CameraHealth, EgoMotion, HealthStatus, Scan, Stamp
from mlsf_perception.detection.depth_map import DepthMapper
from mlsf_perception.detection.model_spec import ModelSpec

# A camera can stand in for a sector's first one if it sees this share of that camera's horizon.
_MIN_SHARED_VIEW = 0.6
# A camera faces the path if it sees the path at one of these distances, m. The path is followed
# only until it has turned by this angle, rad.
_PATH_LENGTHS, _MAX_TURN = np.array([8.0, 15.0, 30.0]), np.pi / 2
# Below this speed the direction of travel is noise, and the path is taken to lie ahead, m/s.
_MIN_SPEED = 0.3
# The weight of the latest frame in the moving average of the time for one sector.
_COST_GAIN = 0.2


def lead_candidates(rig: Rig) -> list[tuple[str, ...]]:
    """For each sector, the main one first, the cameras that can lead it, in order of preference."""
    _, *others = sectors(rig).values()
    return [
        _main_candidates(rig),
        *(_main_candidates(rig.select(",".join(names))) for names in others),
    ]


def _main_candidates(rig: Rig) -> tuple[str, ...]:
    """The main camera, then the cameras that can stand in for it, nearest first."""
    main = rig.main_camera
    able = [c for c in rig.cameras if c is main or shared_view(main, c) >= _MIN_SHARED_VIEW]
    able.sort(key=lambda camera: np.linalg.norm(camera.position - main.position).round(3))
    return tuple(camera.name for camera in able)


class LeadCameras:
    """Each sector's lead: the first of its candidates with the best health in the previous frame.

    `camera` is the main sector's lead, and `others` are those of the other sectors.
    """

    def __init__(self, rig: Rig) -> None:
        self._candidates = lead_candidates(rig)
        self._stamp: Stamp = 0
        self._choose({})

    @property
    def cameras(self) -> tuple[str, ...]:
        return (self.camera, *self.others)

    def follow(self, stamp: Stamp, health: Sequence[CameraHealth] | None) -> None:
        """Chooses the leads. They stay unchanged without `health`, and reset if time goes back."""
        if stamp < self._stamp:
            self._choose({})
        elif health:
            self._choose({each.camera: each.status for each in health})
        self._stamp = stamp

    def _choose(self, status: Mapping[str, HealthStatus]) -> None:
        self.camera, *self.others = (
            min(names, key=lambda name: status.get(name, HealthStatus.FAILED))
            for names in self._candidates
        )


class DepthMaps(Mapping[str, Array]):
    """Depth maps by camera. Each is drawn when it is read, so a resting camera costs nothing."""

    def __init__(self, mappers: Mapping[str, DepthMapper], scan: Scan) -> None:
        self._mappers, self._scan = mappers, scan

    def __getitem__(self, camera: str) -> Array:
        return self._mappers[camera](self._scan)

    def __iter__(self) -> Iterator[str]:
        return iter(self._mappers)

    def __len__(self) -> int:
        return len(self._mappers)


class LeadMapper:
    """Chooses the lead cameras and draws their depth maps.

    Detectors are built on it. By itself, it serves a process that does not load the networks.
    """

    def __init__(self, rig: Rig, spec: ModelSpec) -> None:
        self.lead = LeadCameras(rig)
        self.mappers = {
            name: DepthMapper(replace(rig, cameras=(rig.camera(name),)), spec)
            for names in lead_candidates(rig)
            for name in names
        }

    @property
    def depth_mapper(self) -> DepthMapper:
        """The mapper of the main sector's lead."""
        return self.mappers[self.lead.camera]

    def sector_maps(self, scan: Scan) -> DepthMaps:
        """The depth maps of the other sectors' leads."""
        return DepthMaps({name: self.mappers[name] for name in self.lead.others}, scan)

    def map_for(
        self, camera: str, main: Array | None, others: Mapping[str, Array] | None
    ) -> Array | None:
        """Picks a camera's depth map from those given. A camera that does not lead has none."""
        if camera == self.lead.camera:
            return main
        return others.get(camera) if others and camera in self.lead.others else None


class SectorScheduler:
    """Lets the sectors take turns when there is no time to process them all.

    The main sector is processed in every frame, since the alert relies on it. Of the others, those
    that have waited longest go first. For a sector that faces the path, one frame's wait counts as
    a whole round. So that sector rarely rests, and yet no other waits for ever.
    """

    def __init__(self, rig: Rig) -> None:
        _, *others = sectors(rig).items()
        self._cameras = dict(others)
        self._rig = rig
        self._waited = dict.fromkeys(self._cameras, 0)
        self._cost = 0.0

    def resting(self, count: int, ego: EgoMotion) -> tuple[str, ...]:
        """The cameras to skip in this frame, if only `count` further sectors can be processed."""
        if count < len(self._waited):
            path = _path_points(ego, self._rig.lidar.height)
            for name in self._waited:
                camera = self._rig.camera(name)
                faces_path = camera.sees(*camera.project(path)).any()
                self._waited[name] += len(self._waited) if faces_path else 1
        order = sorted(self._waited, key=lambda name: -self._waited[name])
        self._waited |= dict.fromkeys(order[:count], 0)
        return tuple(camera for name in order[count:] for camera in self._cameras[name])

    def record_time(self, seconds: float, count: int) -> None:
        """Records how long a frame took in which `count` further sectors were processed."""
        cost = seconds / (1 + min(count, len(self._waited)))
        self._cost += _COST_GAIN * (cost - self._cost) if self._cost else cost

    def affordable(self, budget: float) -> int:
        """How many further sectors fit into `budget` seconds: at least one, and all until timed."""
        return max(int(budget / self._cost) - 1, 1) if self._cost else len(self._waited)


def _path_points(ego: EgoMotion, lidar_height: float) -> Array:
    """(N, 3) points a metre above the arc that the vehicle is on, forwards or in reverse."""
    x, y = ego.velocity or (0.0, 0.0)
    speed = hypot(x, y)
    heading, curvature = (atan2(y, x), ego.yaw_rate / speed) if speed > _MIN_SPEED else (0.0, 0.0)
    lengths = np.minimum(_PATH_LENGTHS, _MAX_TURN / abs(curvature) if curvature else np.inf)
    turns = curvature * lengths
    chords = lengths * np.sinc(turns / (2 * np.pi)) * np.exp(1j * (heading + turns / 2))
    return np.column_stack([chords.real, chords.imag, np.full(len(chords), 1 - lidar_height)])
