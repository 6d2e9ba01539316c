"""ODSF: follows the camera's boxes over time."""

from mlsf_perception.tracking.image_tracker import ImageTracker
from mlsf_pipeline.stage import Inputs, Outputs, Stage


class ImageTrackerStage(Stage[ImageTracker]):
    sections = ("image_tracker",)

    def build(self) -> ImageTracker:
        return ImageTracker(self.config.image_tracker)

    def step(self, inputs: Inputs) -> Outputs:
        boxes = inputs.get("detections")
        return {"image_tracks": boxes and self.algorithm.update(boxes)}
