"""The fast mode's sensors: true boxes with noise, in place of rays, detector and clusterer."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from calibration.camera import Camera
from calibration.rig import Rig
from mlsf_core.geometry import corners, rotation_2d
from mlsf_core.types import (
    UNKNOWN,
    Array,
    Detection,
    Detections,
    Frame,
    Object3D,
    Objects,
    Scan,
    Sensor,
    Stamp,
)
from mlsf_tools.simulator.world import SHAPES, SIZES, Scene

_LIDAR = frozenset({Sensor.LIDAR})
_MISS_RATE = 0.05
_POSITION_NOISE, _SIZE_NOISE = 0.04, 0.04
# Of a box's edges, as a share of its height.
_EDGE_NOISE = 0.03
# An object is found out to this many times its height: three beams, or 15 pixels.
_RANGE_IN_HEIGHTS = 55.0


class NoisyObjectLists:
    """Knows nothing of how real clusters go wrong: only solid shapes appear, and always whole."""

    def __init__(self, rig: Rig) -> None:
        self._rig = rig
        self._clusters: tuple[Object3D, ...] = ()
        self._boxes: dict[str, Detections] = {}

    def sense(self, blank: Frame, scene: Scene, rng: np.random.Generator) -> Frame:
        height = self._rig.lidar.height
        boxes = [scene.box(a, height) for a in scene.actors if SHAPES[a.kind] and not a.slope]
        seen = [box for box in boxes if _in_range(box) and not _hidden(box, boxes)]
        self._clusters = tuple(_cluster(box, rng) for box in seen if rng.random() > _MISS_RATE)
        for camera in self._rig.cameras:
            found = (_detection(box, camera, rng) for box in seen if box.label in SIZES)
            items = tuple(item for item in found if item and rng.random() > _MISS_RATE)
            self._boxes[camera.name] = Detections(blank.stamp, camera.name, items)
        return replace(blank, scan=np.zeros((0, 4), dtype=np.float32))

    def depth_mapper(self, scan: Scan) -> Array | None:
        return scan

    def __call__(
        self, stamp: Stamp, images: Mapping[str, Array], depth_map: Array | None
    ) -> dict[str, Detections]:
        if depth_map is not None:
            return dict(self._boxes)
        return {
            name: replace(boxes, items=tuple(replace(item, depth=None) for item in boxes.items))
            for name, boxes in self._boxes.items()
        }

    def cluster(self, stamp: Stamp, scan: Scan) -> Objects:
        return Objects(stamp, self._clusters, _LIDAR)


def _in_range(box: Object3D) -> bool:
    return np.hypot(*box.position[:2]) < _RANGE_IN_HEIGHTS * box.size[2]


def _hidden(box: Object3D, others: list[Object3D]) -> bool:
    """Whether the line of sight to its upper part passes through another box."""
    aim = np.add(box.position, (0, 0, 0.3 * box.size[2]))
    for other in others:
        if other is not box:
            turn = rotation_2d(other.yaw)
            centre = np.append(other.position[:2] @ turn, other.position[2])
            sight = np.append(aim[:2] @ turn, aim[2])
            with np.errstate(divide="ignore", invalid="ignore"):
                ends = np.sort((centre + np.outer((-0.5, 0.5), other.size)) / sight, axis=0)
            if 0 < ends[0].max() < min(ends[1].min(), 1):
                return True
    return False


def _cluster(box: Object3D, rng: np.random.Generator) -> Object3D:
    x, y, z = rng.normal(box.position, _POSITION_NOISE).tolist()
    length, width, height = np.abs(rng.normal(box.size, _SIZE_NOISE)).tolist()
    return Object3D((x, y, z), (length, width, height), box.yaw, UNKNOWN, sensors=_LIDAR)


def _detection(box: Object3D, camera: Camera, rng: np.random.Generator) -> Detection | None:
    points = corners(box)
    edges = camera.project_box(points)
    if edges is None:
        return None
    left, top, right, bottom = rng.normal(edges, _EDGE_NOISE * (edges[3] - edges[1])).tolist()
    if right <= left:
        return None
    depth = float(rng.normal(camera.project(points)[1].min(), _POSITION_NOISE))
    return Detection((left, top, right, bottom), box.label, 0.8, depth if depth > 0 else None)
