"""ODSF: follows the cameras' boxes over time."""

from functools import cached_property

from calibration.sectors import sectors
from mlsf_perception.tracking.image_tracker import ImageTracker
from mlsf_pipeline.stage import Inputs, Outputs, Stage


class ImageTrackerStage(Stage[ImageTracker]):
    sections = ("image_tracker",)

    def build(self) -> ImageTracker:
        return ImageTracker(self.config.image_tracker)

    def step(self, inputs: Inputs) -> Outputs:
        boxes = inputs.get("detections")
        outputs = {"image_tracks": boxes and self.algorithm.update(boxes)}
        if self.is_surround:
            trackers, by_sector = self._sector_trackers, inputs.get("sector_detections")
            outputs["sector_tracks"] = by_sector and tuple(
                trackers[each.camera].update(each) for each in by_sector if each.camera in trackers
            )
        return outputs

    @cached_property
    def _sector_trackers(self) -> dict[str, ImageTracker]:
        return {name: self.build() for name in sectors(self.rig)}
