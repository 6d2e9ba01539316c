"""One frame's camera boxes matched with its LiDAR objects: the step that both topologies share."""

from collections.abc import Sequence

from calibration.camera import Camera
from calibration.rig import Rig
from mlsf_core.types import Detection, Detections, Object3D, Objects, Sensor
from mlsf_perception.fusion import confidence
from mlsf_perception.fusion.association import Overlaps, gather, pair
from mlsf_perception.fusion.completion import complete, merge
from mlsf_perception.fusion.ranging import best_range, measured
from mlsf_perception.fusion.settings import FusionSettings
from mlsf_perception.fusion.sizes import BUILDS
from mlsf_perception.fusion.views import Views

_CAMERA, _BOTH = frozenset({Sensor.CAMERA}), frozenset(Sensor)


class Matching:
    """Rows index `detections` and `ranges`; columns index `items`."""

    _slides = False
    """Whether road users are expected to pass broadside."""

    def __init__(
        self,
        seen: Detections | None,
        ranged: Objects | None,
        rig: Rig,
        settings: FusionSettings,
        scan_is_complete: bool = True,
    ) -> None:
        """What a scan with gaps lacks, as in fog, says nothing against the camera."""
        self._camera, self._settings = rig.main_camera, settings
        self.sensors = ranged.sensors if ranged else frozenset()
        self.items = ranged.items if ranged else ()
        self.detections = list(seen.items if seen and seen.has_image else ())
        if seen and seen.has_image:
            self.sensors |= _CAMERA
        self._views = Views.of(self.items, self._camera)
        self.image_boxes = self._views.image_boxes
        self.ranges = [best_range(d, self._camera, rig.lidar.height) for d in self.detections]
        overlaps = Overlaps(self.detections, self._views)
        pairs = pair(self.detections, self.ranges, self.items, overlaps, settings)
        self.groups = {row: [column] for row, column in pairs.items()}
        """The columns that make up each matched row, the main piece first."""
        self.paired = set(pairs.values())
        """The columns that a box was drawn on, however weak."""
        self.repeats: dict[int, list[int]] = {}
        """For a row, those of other cameras that show the same road user."""
        if settings.merge_pieces:
            self.groups = gather(self.detections, self.items, overlaps, pairs)
        self._both_work = scan_is_complete and self.sensors == _BOTH
        self._refuted = set(pairs) - set(self.groups) if scan_is_complete else set()
        if settings.weigh_scores and self._both_work:
            for row in range(len(self.detections)):
                self._weigh(row)
        for row, columns in self.groups.items():
            self.ranges[row] = measured(min(map(self._views.near.item, columns)))

    def camera(self, row: int) -> Camera:
        """The one whose image the row's box is in."""
        return self._camera

    def attributed(self, item: Object3D, row: int) -> Object3D:
        """An object whose `box` is in the image of the row's camera, as results give it."""
        return item

    def camera_only(self) -> list[int]:
        """The unmatched rows, less those that the LiDAR refutes or that repeat another."""
        rows = range(len(self.detections) if self._keeps_single_sensor() else 0)
        left = [row for row in rows if row not in self.groups and row not in self._refuted]
        return confidence.distinct(left, list(self.groups), self.detections, self.ranges)

    def lidar_only(self) -> list[int]:
        taken = {column for columns in self.groups.values() for column in columns}
        columns = range(len(self.items) if self._keeps_single_sensor() else 0)
        return [column for column in columns if column not in taken]

    def fused(self, row: int, label: str) -> Object3D:
        """The LiDAR's geometry with the camera's score."""
        detection, camera = self.detections[row], self.camera(row)
        pieces = [self.items[column] for column in self.groups[row]]
        if self._settings.complete_boxes and label in BUILDS:
            item = complete(pieces, BUILDS[label], detection.box, camera, slide=self._slides)
        else:
            item = merge(pieces)
        by_camera = self._settings.image_box == "camera"
        item = item.replace(
            label=label,
            score=detection.score,
            sensors=_CAMERA.union(*(piece.sensors for piece in pieces)),
            box=detection.box if by_camera else Views.of([item], camera).image_boxes[0],
        )
        return self.attributed(item, row)

    def unmatched(self, column: int) -> Object3D:
        """A LiDAR object as it came, with its image box."""
        item, box = self.items[column], self.image_boxes[column]
        return item if item.box == box else item.with_box_and_id(box, item.id)

    def bare(self, columns: Sequence[int], ids: Sequence[int]) -> list[Object3D]:
        """`unmatched` in bulk, under new ids."""
        items, boxes = self.items, self.image_boxes
        return [
            items[c].with_box_and_id(boxes[c], key) for c, key in zip(columns, ids, strict=True)
        ]

    def is_watched(self, column: int) -> bool:
        """Whether the lack of a box speaks against the object's class."""
        return self.image_boxes[column] is not None and Sensor.CAMERA in self.sensors

    def awaits_camera(self, column: int) -> bool:
        """Whether the camera that faces the object may only be waiting for its turn."""
        return False

    def recalled(self, column: int, known: Object3D) -> Object3D:
        """A LiDAR object with the class and heading that it had when the camera last saw it."""
        item = self.items[column].replace(label=known.label, score=known.score)
        if self._settings.complete_boxes and known.label in BUILDS:
            item = complete([item], BUILDS[known.label], None, self._camera, known.yaw)
        return item.replace(box=Views.of([item], self._camera).image_boxes[0])

    def _weigh(self, row: int) -> None:
        """Rescores a box by what the LiDAR has there. A match that stays weak is undone."""
        detection = self.detections[row]
        if columns := self.groups.get(row):
            fit = confidence.fit(detection, [self._views.boxes[c].tolist() for c in columns])
            score = confidence.supported(detection, fit, self.items[columns[0]])
            if score >= self._settings.min_score_to_name:
                self.detections[row] = _scored(detection, score)
                return
            del self.groups[row]
            if fit > confidence.DRAWN_ON:
                self._refuted.add(row)
        if confidence.lidar_looked(detection, self.ranges[row]):
            self.detections[row] = _scored(detection, confidence.unsupported(detection))
            if detection.score < self._settings.min_score_alone:
                self._refuted.add(row)

    def _keeps_single_sensor(self) -> bool:
        """Asking two sensors to agree while one is dead would report an empty road."""
        return self._settings.keep_single_sensor or not self._both_work


def _scored(detection: Detection, score: float) -> Detection:
    return Detection(detection.box, detection.label, score, detection.depth, detection.id)
