"""Which camera of each sector gets the full network and a depth map."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from calibration._sectors import sectors, shared_view
from calibration.rig import Rig
from mlsf_core.types import Array, CameraHealth, CameraStatus, Scan, Stamp
from mlsf_perception.depth_map import DepthMapper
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
