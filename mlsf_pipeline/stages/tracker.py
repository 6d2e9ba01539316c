"""Follows 3D objects over time."""

from dataclasses import replace

from mlsf_core.health import NO_SCAN
from mlsf_core.types import Objects
from mlsf_perception.fusion.shadows import rejoined
from mlsf_perception.tracking.tracker import Tracker
from mlsf_pipeline.stage import Inputs, Outputs, Stage


class TrackerStage(Stage[Tracker]):
    sections = ("tracker",)

    def build(self) -> Tracker:
        return Tracker(self.config.tracker)

    def step(self, inputs: Inputs) -> Outputs:
        health, source, output = inputs.health, self.wiring.reads[0], self.wiring.writes[0]
        objects = inputs.get(source) or Objects(health.stamp)
        # In ODSF a missing scan never reaches this stage, so an unreadable one is skipped as well.
        is_missing = not objects.sensors and (not health.lidar or health.lidar.cause == NO_SCAN)
        if output == "lidar_tracks" and is_missing and not objects.items:
            return {output: objects}
        objects = rejoined(objects, inputs.feedback)
        # The filter runs on the corrected time, while its output keeps the frame's own stamp.
        tracks = self.algorithm.update(replace(objects, stamp=health.time), health.ego.motion)
        return {output: replace(tracks, stamp=health.stamp)}
