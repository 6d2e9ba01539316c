"""The fast mode's sensors: true boxes with noise, in place of rays, detector and clusterer."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from calibration.camera import Camera
from calibration.rig import Rig
from mlsf_core.geometry import corners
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
from mlsf_pipeline.recordings.simulator.world import SHAPES, SIZES, Scene

_LIDAR = frozenset({Sensor.LIDAR})
# The chance that a sensor misses an object that it could see.
_MISS_RATE = 0.05
_POSITION_STD, _SIZE_STD = 0.04, 0.04  # m
# The standard deviation of a 2D box's edges, as a share of its height.
_EDGE_STD = 0.03
# An object is seen out to this many times its height. There it spans three beams, or 15 pixels.
_RANGE_IN_HEIGHTS = 55.0


class NoisyObjectLists:
    """Implements `Sensors` without simulating how real clusters split, merge or appear in spray."""

    def __init__(self, rig: Rig) -> None:
        self._rig = rig
        self._clusters: tuple[Object3D, ...] = ()
        self._boxes: dict[str, Detections] = {}

    def sense(self, blank: Frame, scene: Scene, rng: np.random.Generator) -> Frame:
        seen = in_sight(scene, self._rig.lidar.height)
        self._clusters = tuple(
            _noisy_cluster(box, rng) for box in seen if rng.random() > _MISS_RATE
        )
        for camera in self._rig.cameras:
            found = (_noisy_detection(box, camera, rng) for box in seen if box.label in SIZES)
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


def in_sight(scene: Scene, lidar_height: float) -> list[Object3D]:
    """The true boxes that are in range and not hidden. Spray and slopes have no box."""
    boxes = [scene.box(a, lidar_height) for a in scene.actors if SHAPES[a.kind] and not a.slope]
    hidden_by = _occlusions(boxes) if boxes else np.zeros((0, 0), bool)
    return [b for b, row in zip(boxes, hidden_by, strict=True) if _in_range(b) and not row.any()]


def _in_range(box: Object3D) -> bool:
    return np.hypot(*box.position[:2]) < _RANGE_IN_HEIGHTS * box.size[2]


def _occlusions(boxes: list[Object3D]) -> Array:
    """A matrix that is true at (i, j) if box j blocks the line of sight to box i's upper part.

    This is the slab test of a ray against a box, done in each box's own axes.
    """
    centres, sizes = np.array([b.position for b in boxes]), np.array([b.size for b in boxes])
    into_box = np.exp(-1j * np.array([box.yaw for box in boxes]))

    def local(points: Array) -> Array:
        turned = (points[..., 0] + 1j * points[..., 1]) * into_box
        return np.stack(np.broadcast_arrays(turned.real, turned.imag, points[..., 2]), axis=-1)

    rays = local((centres + sizes * (0, 0, 0.3))[:, None])
    with np.errstate(divide="ignore", invalid="ignore"):
        ends = np.array([(local(centres) + side * sizes) / rays for side in (-0.5, 0.5)])
    enters, leaves = ends.min(axis=0).max(axis=-1), ends.max(axis=0).min(axis=-1)
    return np.asarray(
        (enters > 0) & (enters < np.minimum(leaves, 1)) & ~np.eye(len(boxes), dtype=bool)
    )


def _noisy_cluster(box: Object3D, rng: np.random.Generator) -> Object3D:
    x, y, z = rng.normal(box.position, _POSITION_STD).tolist()
    length, width, height = np.abs(rng.normal(box.size, _SIZE_STD)).tolist()
    return Object3D((x, y, z), (length, width, height), box.yaw, UNKNOWN, sensors=_LIDAR)


def _noisy_detection(box: Object3D, camera: Camera, rng: np.random.Generator) -> Detection | None:
    points = corners(box)
    edges = camera.project_box(points)
    if edges is None:
        return None
    left, top, right, bottom = rng.normal(edges, _EDGE_STD * (edges[3] - edges[1])).tolist()
    if right <= left:
        return None
    depth = float(rng.normal(camera.project(points)[1].min(), _POSITION_STD))
    return Detection((left, top, right, bottom), box.label, 0.8, depth if depth > 0 else None)
