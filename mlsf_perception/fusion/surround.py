"""Matches each sector's boxes with the LiDAR in its own view, and merges them where views overlap.

A sector is a set of cameras that look the same way, as `calibration.sectors` defines it.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from calibration.camera import Camera
from calibration.rig import Rig
from calibration.sectors import sectors
from mlsf_core.geometry import box_area, box_intersection
from mlsf_core.types import Array, CameraBox, Detections, Object3D, Objects, Sensor
from mlsf_perception.fusion.association import is_piece
from mlsf_perception.fusion.matching import Matching
from mlsf_perception.fusion.projections import Projections, image_box, truncated_edges
from mlsf_perception.fusion.ranging import place
from mlsf_perception.fusion.rescoring import DUPLICATE_CONTAINMENT
from mlsf_perception.fusion.settings import FusionSettings
from mlsf_perception.fusion.sizes import CLASS_SIZES, confusable

# A box that runs off the side of its image shows only a part, so its score counts for this much.
_TRUNCATED_WEIGHT = 0.5
# A detector is not expected to find an object with more than this share hidden or in a bad region.
_MAX_HIDDEN = 0.4
# Only so many of the largest projections are tried as occluders. That bounds the cost in a crowd.
_MAX_OCCLUDERS = 32


class Matcher:
    """Makes each frame's `Matching`, which is a `SurroundMatching` if there are several sectors."""

    def __init__(self, rig: Rig, settings: FusionSettings) -> None:
        self._rigs = [replace(rig, cameras=(rig.camera(name),)) for name in sectors(rig)] or [rig]
        self._settings = settings
        self(None, None, None, True)  # compiles the kernels, or loads them from the cache

    def __call__(
        self,
        main: Detections | None,
        by_sector: Sequence[Detections] | None,
        objects: Objects | None,
        scan_is_complete: bool,
    ) -> Matching:
        """The `main` camera's boxes are used for its sector unless `by_sector` has that sector."""
        if len(self._rigs) == 1:
            return Matching(main, objects, self._rigs[0], self._settings, scan_is_complete)
        given = {self._rigs[0].main_camera.name: main} | {s.camera: s for s in by_sector or ()}
        boxes = [given.get(rig.main_camera.name) for rig in self._rigs]
        parts = [
            Matching(own, objects, rig, self._settings, scan_is_complete)
            for own, rig in zip(boxes, self._rigs, strict=True)
        ]
        return SurroundMatching(parts, boxes, self._settings)


class SurroundMatching(Matching):
    """The rows of all sectors in one list. The strongest box of a road user suppresses the others.

    Two boxes show the same road user if they were paired with the same LiDAR object, or with two
    pieces of one. An unpaired box is compared with the projections of what other cameras found.
    """

    _expects_side_views = True

    def __init__(
        self,
        parts: Sequence[Matching],
        boxes: Sequence[Detections | None],
        settings: FusionSettings,
    ) -> None:
        """`parts` and `boxes` have one entry for each sector, the main one first."""
        main, self._settings, self._parts = parts[0], settings, parts
        # The alert takes a camera in `sensors` to see the road ahead, so only the main one counts.
        self.sensors, self.items, self.image_boxes = main.sensors, main.items, main.image_boxes
        self.camera = main.camera
        self._origins = [(part, row) for part in parts for row in range(len(part.detections))]
        """For each row, its sector's matching and its row there."""
        self.ranges = [part.ranges[row] for part, row in self._origins]
        self.detections = [  # each sector's image tracker counts its ids from zero
            replace(box, id=box.id * len(parts) + number)
            for number, part in enumerate(parts)
            for box in part.detections
        ]
        self._without_image = {p.camera.name for p in parts if Sensor.CAMERA not in p.sensors}
        self._best_views = _best_views(parts, boxes)
        # A camera has not missed an object if its box was merely too weak to give it a class.
        for column in {column for part in parts for column in part.paired}:
            best = self._best_views[column]
            self._best_views[column] = best and best._replace(is_clear=False)

        self.groups, self.duplicates = {}, {}
        strongest_first = sorted(range(len(self._origins)), key=lambda row: -self._strength(row))
        for row in strongest_first:
            self._merge_paired(row)
        self._camera_only = self._merge_unpaired(strongest_first)

    def camera_of(self, row: int) -> Camera:
        return self._origins[row][0].camera

    def camera_only(self) -> list[int]:
        return self._camera_only

    def lidar_only(self) -> list[int]:
        """Even if both sensors must agree, the LiDAR is enough where no working camera looks."""
        taken = {column for columns in self.groups.values() for column in columns}
        for part in self._parts:
            if not part.keeps_single_sensor():
                taken |= {column for column, box in enumerate(part.image_boxes) if box}
        return [column for column in range(len(self.items)) if column not in taken]

    def with_image_boxes(self, item: Object3D, row: int) -> Object3D:
        """The given box becomes `seen_in`, since a result's `box` is in the main camera's image."""
        camera = self.camera_of(row)
        seen_in = item.box and CameraBox(camera.name, item.box, True)
        box = item.box if camera is self.camera else image_box(item, self.camera)
        return item.replace(box=box, seen_in=seen_in)

    def unmatched(self, column: int) -> Object3D:
        item = self.items[column]
        item = item.with_box_and_id(self.image_boxes[column], item.id)
        item.seen_in = self._best_views[column]
        return item

    def unmatched_with_ids(self, columns: Sequence[int], ids: Sequence[int]) -> list[Object3D]:
        return [
            self.unmatched(column).replace(id=new_id)
            for column, new_id in zip(columns, ids, strict=True)
        ]

    def should_be_seen(self, column: int) -> bool:
        best = self._best_views[column]
        return best is not None and best.is_clear

    def awaits_camera(self, column: int) -> bool:
        best = self._best_views[column]
        return best is not None and best.camera in self._without_image

    def with_class_of(self, column: int, earlier: Object3D) -> Object3D:
        item, best = super().with_class_of(column, earlier), self._best_views[column]
        if best is None:
            return item
        camera = next(part.camera for part in self._parts if part.camera.name == best.camera)
        return item.replace(seen_in=best._replace(box=image_box(item, camera) or best.box))

    def _strength(self, row: int) -> float:
        detection = self.detections[row]
        left, _, right, _ = truncated_edges(detection.box, self.camera_of(row))
        return detection.score * (_TRUNCATED_WEIGHT if left or right else 1.0)

    def _merge_paired(self, row: int) -> None:
        """A matched row starts a group, or adds its pieces to that of a stronger duplicate."""
        part, own_row = self._origins[row]
        if not (columns := part.groups.get(own_row)):
            return
        taken = {column: other for other, group in self.groups.items() for column in group}
        free = [column for column in columns if column not in taken]
        others = (other for other in self.groups if self._origins[other][0] is not part)
        stronger = taken.get(columns[0])
        if stronger is None:
            stronger = next((o for o in others if self._is_piece_of(o, row, columns[0])), None)
        if stronger is None:
            self.groups[row], self.duplicates[row] = free, []
            return
        self.duplicates[stronger].append(row)
        for column in free:
            if self._is_piece_of(stronger, row, column):
                self.groups[stronger].append(column)

    def _is_piece_of(self, stronger: int, row: int, column: int) -> bool:
        """Whether the `column` that `row` matched is a piece of the `stronger` row's object."""
        label = self.detections[stronger].label
        return (
            self._settings.merge_pieces
            and confusable(label, self.detections[row].label)
            and is_piece(self.items[column], [self.items[c] for c in self.groups[stronger]], label)
        )

    def _merge_unpaired(self, strongest_first: list[int]) -> list[int]:
        """Returns the rows without a LiDAR object that duplicate no other sector's road user."""
        unpaired = {(part, row) for part in self._parts for row in part.camera_only()}
        if not unpaired:
            return []
        found = {row: self.fused(row, self.detections[row].label) for row in self.groups}
        for row in strongest_first:
            if self._origins[row] in unpaired:
                stronger = next((o for o in found if self._shows(row, o, found[o])), None)
                if stronger is None:
                    found[row] = place(self.detections[row], self.ranges[row], self.camera_of(row))
                    self.duplicates[row] = []
                else:
                    self.duplicates[stronger].append(row)
        return [row for row in found if row not in self.groups]

    def _shows(self, row: int, other: int, item: Object3D) -> bool:
        """Whether the row's box shows `item`, which was made from the `other` row."""
        detection, distance, camera = self.detections[row], self.ranges[row], self.camera_of(row)
        if camera is self.camera_of(other) or not confusable(detection.label, item.label):
            return False
        projected = Projections.of([item], camera)
        smaller = min(box_area(projected.boxes)[0], box_area(detection.box)[0])
        shared = box_intersection(projected.boxes, detection.box)[0, 0]
        if shared <= DUPLICATE_CONTAINMENT * smaller:
            return False
        length = CLASS_SIZES[item.label].usual[0] if item.label in CLASS_SIZES else item.size[0]
        relative_std = distance.relative_std + self.ranges[other].relative_std
        tolerance = max(length, 2 * distance.depth * relative_std)
        return bool(projected.near[0] - tolerance < distance.depth < projected.far[0] + tolerance)


def _best_views(
    parts: Sequence[Matching], boxes: Sequence[Detections | None]
) -> list[CameraBox | None]:
    """Each LiDAR object's projection in the camera that shows it best, or None if none does.

    A camera that sees it clearly ranks first, then one that works, then any other.
    """
    ranks, clear = [], []
    for part, own in zip(parts, boxes, strict=True):
        works, projected = own is not None and own.has_image, part.projections.boxes
        clear.append(_is_clear(part.projections, part.camera, own))
        angle = (projected[:, 2] - projected[:, 0]) / part.camera.focal_length
        # The last term is under 1, so the wider projection only decides between equals.
        ranks.append((angle > 0) * (2 * clear[-1] + works + angle / (1 + angle)))
    return [
        CameraBox(parts[best].camera.name, box, bool(clear[best][column]))
        if (box := parts[best].image_boxes[column])
        else None
        for column, best in enumerate(np.argmax(ranks, axis=0).tolist())
    ]


def _is_clear(projections: Projections, camera: Camera, detections: Detections | None) -> Array:
    """Which objects lie whole in a working camera's image, unhidden and outside its bad regions."""
    clear = np.zeros(len(projections.boxes), bool)
    if detections is None or not detections.has_image:
        return clear
    shown = np.flatnonzero(projections.boxes[:, 2] > projections.boxes[:, 0])
    boxes = projections.boxes[shown]
    areas = box_area(boxes)
    hidden = box_intersection(boxes, detections.bad_regions).sum(axis=1)
    largest = np.argsort(-areas)[:_MAX_OCCLUDERS]
    in_front = projections.far[shown[largest]] < projections.near[shown, None]
    hidden += (box_intersection(boxes, boxes[largest]) * in_front).max(axis=1, initial=0)
    whole = (boxes[:, 0] > 0) & (boxes[:, 2] < camera.width) & (boxes[:, 3] < camera.height)
    clear[shown] = whole & (hidden <= _MAX_HIDDEN * areas)
    return clear
