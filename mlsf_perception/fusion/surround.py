"""Every sector's boxes matched with the LiDAR in its own view, and merged where views overlap."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from calibration.camera import Camera
from calibration.rig import Rig
from calibration.sectors import sectors
from mlsf_core.geometry import box_area, box_intersection
from mlsf_core.types import Array, Box, CameraBox, Detections, Object3D, Objects, Sensor
from mlsf_perception.fusion.association import _is_piece
from mlsf_perception.fusion.confidence import _REPEATED
from mlsf_perception.fusion.matching import Matching
from mlsf_perception.fusion.ranging import place
from mlsf_perception.fusion.settings import FusionSettings
from mlsf_perception.fusion.sizes import BUILDS, akin
from mlsf_perception.fusion.views import Views, cut_edges

# A detector cannot be expected to find what is hidden or spoilt by more than this share.
_MOST_LOST = 0.4


def best_boxes(
    cameras: Sequence[Camera], seen: Sequence[Detections | None], views: Sequence[Views]
) -> list[CameraBox | None]:
    """For each object: of a camera that sees it clearly, else of one that works, else of any."""
    ranks, clear = [], []
    for camera, boxes, view in zip(cameras, seen, views, strict=True):
        works = boxes is not None and boxes.has_image
        clear.append(_is_clear(view, camera, boxes))
        angle = (view.boxes[:, 2] - view.boxes[:, 0]) / camera.focal_length
        # A wider outline, as a number under 1, decides between equals.
        ranks.append((angle > 0) * (2 * clear[-1] + works + angle / (1 + angle)))
    return [
        CameraBox(cameras[best].name, box, bool(clear[best][column]))
        if (box := views[best].image_boxes[column])
        else None
        for column, best in enumerate(np.argmax(ranks, axis=0).tolist())
    ]


def _is_clear(view: Views, camera: Camera, seen: Detections | None) -> Array:
    """Which objects lie whole in a working camera's image, unhidden and outside its bad regions."""
    clear = np.zeros(len(view.boxes), bool)
    if seen is None or not seen.has_image:
        return clear
    shown = np.flatnonzero(view.boxes[:, 2] > view.boxes[:, 0])
    boxes, areas = view.boxes[shown], box_area(view.boxes[shown])
    lost = box_intersection(boxes, seen.bad_regions).sum(axis=1)
    # Only the largest outlines can hide much, which keeps the cost linear in a crowd.
    large = np.argsort(-areas)[:32]
    in_front = view.far[shown[large]] < view.near[shown, None]
    lost += (box_intersection(boxes, boxes[large]) * in_front).max(axis=1, initial=0)
    whole = (boxes[:, 0] > 0) & (boxes[:, 2] < camera.width) & (boxes[:, 3] < camera.height)
    clear[shown] = whole & (lost <= _MOST_LOST * areas)
    return clear


# A box that runs off the side of its image shows a part of the road user, and counts for this much.
_CUT_STRENGTH = 0.5


class Matcher:
    """Makes each frame's matching. On a rig with one sector that is the plain one."""

    def __init__(self, rig: Rig, settings: FusionSettings) -> None:
        self._rigs = [replace(rig, cameras=(rig.camera(name),)) for name in sectors(rig)] or [rig]
        self._settings = settings

    def __call__(
        self,
        main: Detections | None,
        by_sector: Sequence[Detections] | None,
        ranged: Objects | None,
        scan_is_complete: bool,
    ) -> Matching:
        """`main` stands in for its sector where `by_sector` is missing."""
        if len(self._rigs) == 1:
            return Matching(main, ranged, self._rigs[0], self._settings, scan_is_complete)
        given = {self._rigs[0].main_camera.name: main} | {s.camera: s for s in by_sector or ()}
        seen = [given.get(rig.main_camera.name) for rig in self._rigs]
        parts = [
            Matching(boxes, ranged, rig, self._settings, scan_is_complete)
            for boxes, rig in zip(seen, self._rigs, strict=True)
        ]
        return Surround(parts, seen, self._settings)


class Surround(Matching):
    """The rows of all sectors in one list. The strongest box of a road user suppresses the others.

    Two boxes are one road user if they were paired with the same LiDAR object or with two parts of
    one. A box without a LiDAR object is compared with the image of what other cameras have found.
    """

    _slides = True

    def __init__(
        self, parts: Sequence[Matching], seen: Sequence[Detections | None], settings: FusionSettings
    ) -> None:
        main, self._settings, self._parts = parts[0], settings, parts
        # The alert counts on a camera to cover the road ahead, so only the main sector's is named.
        self.sensors, self.items, self.image_boxes = main.sensors, main.items, main.image_boxes
        self._camera = main._camera
        self._origins = [(part, row) for part in parts for row in range(len(part.detections))]
        self.ranges = [part.ranges[row] for part, row in self._origins]
        self.detections = [  # each sector's image tracker counts its ids from zero
            replace(box, id=box.id * len(parts) + number)
            for number, part in enumerate(parts)
            for box in part.detections
        ]
        cameras, views = [part._camera for part in parts], [part._views for part in parts]
        self._best_boxes = best_boxes(cameras, seen, views)
        self._absent = {p._camera.name for p in parts if Sensor.CAMERA not in p.sensors}
        # A camera whose box was too weak to name an object has not been silent about it.
        for column in {column for part in parts for column in part.paired}:
            best = self._best_boxes[column]
            self._best_boxes[column] = best and best._replace(is_clear=False)
        self.groups, self.repeats = {}, {}
        order = sorted(range(len(self._origins)), key=lambda row: -self._strength(row))
        for row in order:
            self._merge_pair(row)
        self._alone = self._merge_unpaired(order)

    def camera(self, row: int) -> Camera:
        return self._origins[row][0]._camera

    def camera_only(self) -> list[int]:
        return self._alone

    def lidar_only(self) -> list[int]:
        """Where one sensor is not enough, it still is wherever no camera works."""
        taken = {column for columns in self.groups.values() for column in columns}
        for part in self._parts:
            if not part._keeps_single_sensor():
                taken |= {column for column, box in enumerate(part.image_boxes) if box}
        return [column for column in range(len(self.items)) if column not in taken]

    def attributed(self, item: Object3D, row: int) -> Object3D:
        camera = self.camera(row)
        seen_in = item.box and CameraBox(camera.name, item.box, True)
        box = item.box if camera is self._camera else _image(item, self._camera)
        return item.replace(box=box, seen_in=seen_in)

    def unmatched(self, column: int) -> Object3D:
        item = self.items[column]
        item = item.with_box_and_id(self.image_boxes[column], item.id)
        item.seen_in = self._best_boxes[column]
        return item

    def bare(self, columns: Sequence[int], ids: Sequence[int]) -> list[Object3D]:
        return [self.unmatched(c).replace(id=key) for c, key in zip(columns, ids, strict=True)]

    def is_watched(self, column: int) -> bool:
        best = self._best_boxes[column]
        return best is not None and best.is_clear

    def awaits_camera(self, column: int) -> bool:
        best = self._best_boxes[column]
        return best is not None and best.camera in self._absent

    def recalled(self, column: int, known: Object3D) -> Object3D:
        item, best = super().recalled(column, known), self._best_boxes[column]
        if best is None:
            return item
        camera = next(part._camera for part in self._parts if part._camera.name == best.camera)
        return item.replace(seen_in=best._replace(box=_image(item, camera) or best.box))

    def _strength(self, row: int) -> float:
        detection = self.detections[row]
        is_cut = any(cut_edges(detection.box, self.camera(row))[::2])
        return detection.score * (_CUT_STRENGTH if is_cut else 1.0)

    def _merge_pair(self, row: int) -> None:
        part, own_row = self._origins[row]
        if not (columns := part.groups.get(own_row)):
            return
        taken = {column: other for other, group in self.groups.items() for column in group}
        free = [column for column in columns if column not in taken]
        others = (other for other in self.groups if self._origins[other][0] is not part)
        stronger = taken.get(columns[0])
        if stronger is None:
            stronger = next((o for o in others if self._continues(o, row, columns[0])), None)
        if stronger is None:
            self.groups[row], self.repeats[row] = free, []
            return
        self.repeats[stronger].append(row)
        for column in free:
            if self._continues(stronger, row, column):
                self.groups[stronger].append(column)

    def _continues(self, stronger: int, row: int, column: int) -> bool:
        """Whether what a weaker box was paired with is a further piece of the stronger's object."""
        label = self.detections[stronger].label
        return (
            self._settings.merge_pieces
            and akin(label, self.detections[row].label)
            and _is_piece(self.items[column], [self.items[c] for c in self.groups[stronger]], label)
        )

    def _merge_unpaired(self, order: list[int]) -> list[int]:
        unpaired = {(part, row) for part in self._parts for row in part.camera_only()}
        if not unpaired:
            return []
        found = {row: self.fused(row, self.detections[row].label) for row in self.groups}
        for row in order:
            if self._origins[row] in unpaired:
                stronger = next((o for o in found if self._shows(row, o, found[o])), None)
                if stronger is None:
                    found[row] = place(self.detections[row], self.ranges[row], self.camera(row))
                    self.repeats[row] = []
                else:
                    self.repeats[stronger].append(row)
        return [row for row in found if row not in self.groups]

    def _shows(self, row: int, other: int, item: Object3D) -> bool:
        """Whether the box is drawn on `item`, which another sector's box has given."""
        detection, distance, camera = self.detections[row], self.ranges[row], self.camera(row)
        if camera is self.camera(other) or not akin(detection.label, item.label):
            return False
        view = Views.of([item], camera)
        smaller = min(box_area(view.boxes)[0], box_area(detection.box)[0])
        if box_intersection(view.boxes, detection.box)[0, 0] <= _REPEATED * smaller:
            return False
        length = BUILDS[item.label].size[0] if item.label in BUILDS else item.size[0]
        reach = max(length, 2 * distance.depth * (distance.spread + self.ranges[other].spread))
        return bool(view.near[0] - reach < distance.depth < view.far[0] + reach)


def _image(item: Object3D, camera: Camera) -> Box | None:
    return Views.of([item], camera).image_boxes[0]
