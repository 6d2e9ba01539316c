"""Which camera gets the full network and the depth map."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from calibration.rig import Rig
from mlsf_core.types import CameraHealth, CameraStatus, Stamp
from mlsf_perception.depth_map import DepthMapper
from mlsf_perception.detection.model_spec import ModelSpec

# A camera can stand in for the main one if it sees this share of that one's horizon, this far off.
_SHARED_VIEW, _DISTANCE = 0.6, 20.0


def deputies(rig: Rig) -> tuple[str, ...]:
    """The main camera, then those that can stand in for it, the nearest to it first."""
    main = rig.main_camera
    middle_row = np.linspace((0.5, main.height / 2), (main.width - 0.5, main.height / 2), 32)
    points = main.position + _DISTANCE * main.rays(middle_row)
    able = [c for c in rig.cameras if c.sees(*c.project(points)).mean() >= _SHARED_VIEW]
    able.sort(key=lambda camera: np.linalg.norm(camera.position - main.position).round(3))
    return tuple(camera.name for camera in able)


def depth_mappers(rig: Rig, spec: ModelSpec) -> dict[str, DepthMapper]:
    """One for each camera that may come to lead."""
    return {
        name: DepthMapper(replace(rig, cameras=(rig.camera(name),)), spec) for name in deputies(rig)
    }


class Lead:
    """The first of the deputies that was in the best health in the previous frame."""

    def __init__(self, rig: Rig) -> None:
        self._deputies = deputies(rig)
        self._stamp: Stamp = 0
        self.camera = self._deputies[0]

    def follow(self, stamp: Stamp, health: Sequence[CameraHealth] | None) -> None:
        """Without news of the cameras' health, the lead stays where it is."""
        if stamp < self._stamp:
            self.camera = self._deputies[0]
        elif health:
            status = {each.camera: each.status for each in health}
            self.camera = min(self._deputies, key=lambda c: status.get(c, CameraStatus.FAILED))
        self._stamp = stamp


class LeadMapper:
    """The part of a `Detector` that draws depth maps, for a process without the networks."""

    def __init__(self, rig: Rig, spec: ModelSpec) -> None:
        self._mappers, self.lead = depth_mappers(rig, spec), Lead(rig)

    @property
    def depth_mapper(self) -> DepthMapper:
        return self._mappers[self.lead.camera]
