"""One module for each stage of config/topologies.yaml, named as it is there."""

from typing import Any

from mlsf_pipeline.stage import Stage


def stage_class(name: str) -> type[Stage[Any]]:
    """Imports a stage only when it is asked for, so that a node loads only what it runs."""
    match name:
        case "sensor_monitor":
            from mlsf_pipeline.stages.sensor_monitor import SensorMonitorStage

            return SensorMonitorStage
        case "depth_map":
            from mlsf_pipeline.stages.depth_map import DepthMapStage

            return DepthMapStage
        case "detector":
            from mlsf_pipeline.stages.detector import DetectorStage

            return DetectorStage
        case "fault_monitor":
            from mlsf_pipeline.stages.fault_monitor import FaultMonitorStage

            return FaultMonitorStage
        case "clusterer":
            from mlsf_pipeline.stages.clusterer import ClustererStage

            return ClustererStage
        case "fusion":
            from mlsf_pipeline.stages.fusion import FusionStage

            return FusionStage
        case "image_tracker":
            from mlsf_pipeline.stages.image_tracker import ImageTrackerStage

            return ImageTrackerStage
        case "tracker":
            from mlsf_pipeline.stages.tracker import TrackerStage

            return TrackerStage
        case "track_fusion":
            from mlsf_pipeline.stages.track_fusion import TrackFusionStage

            return TrackFusionStage
        case "eba":
            from mlsf_pipeline.stages.eba import EbaStage

            return EbaStage
    raise LookupError(f"config/topologies.yaml names {name}, which is not a stage")
