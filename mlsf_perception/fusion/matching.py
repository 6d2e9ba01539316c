"""One frame's camera boxes matched with its LiDAR objects: the step that both topologies share."""

from calibration.rig import Rig
from mlsf_core.types import Detection, Detections, Object3D, Objects, Sensor
from mlsf_perception.fusion import confidence
from mlsf_perception.fusion.association import Overlaps, gather, pair
from mlsf_perception.fusion.builds import BUILDS
from mlsf_perception.fusion.completion import complete, merge
from mlsf_perception.fusion.ranging import best_range, measured
from mlsf_perception.fusion.settings import FusionSettings
from mlsf_perception.fusion.views import Views

_CAMERA, _BOTH = frozenset({Sensor.CAMERA}), frozenset(Sensor)


class Matching:
    """Rows index `detections` and `ranges`; columns index `items`."""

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
        if settings.merge_pieces:
            self.groups = gather(self.detections, self.items, overlaps, pairs)
        self._both_work = scan_is_complete and self.sensors == _BOTH
        self._refuted = set(pairs) - set(self.groups) if scan_is_complete else set()
        if settings.weigh_scores and self._both_work:
            for row in range(len(self.detections)):
                self._weigh(row)
        for row, columns in self.groups.items():
            self.ranges[row] = measured(min(map(self._views.near.item, columns)))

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
        detection = self.detections[row]
        pieces = [self.items[column] for column in self.groups[row]]
        if self._settings.complete_boxes and label in BUILDS:
            item = complete(pieces, BUILDS[label], detection.box, self._camera)
        else:
            item = merge(pieces)
        by_camera = self._settings.image_box == "camera"
        return item.but(
            label=label,
            score=detection.score,
            sensors=_CAMERA.union(*(piece.sensors for piece in pieces)),
            box=detection.box if by_camera else Views.of([item], self._camera).image_boxes[0],
        )

    def unmatched(self, column: int) -> Object3D:
        """A LiDAR object as it came, with its image box."""
        item, box = self.items[column], self.image_boxes[column]
        return item if item.box == box else item.tagged(box, item.id)

    def recalled(self, column: int, known: Object3D) -> Object3D:
        """A LiDAR object with the class and heading that it had when the camera last saw it."""
        item = self.items[column].but(label=known.label, score=known.score)
        if self._settings.complete_boxes and known.label in BUILDS:
            item = complete([item], BUILDS[known.label], None, self._camera, known.yaw)
        return item.but(box=Views.of([item], self._camera).image_boxes[0])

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
