"""The node functions of release 60cd2ce, which `mlsf_core._moved` leads here."""

from collections.abc import Callable

from calibration.rig import Rig
from mlsf_core.ros.object_codec import pack_objects as write_objects  # noqa: F401
from mlsf_core.ros.object_codec import unpack_objects as read_objects  # noqa: F401
from mlsf_core.ros.stage import Stage
from mlsf_core.settings import Settings
from mlsf_core.topology import COMPOSED  # noqa: F401
from mlsf_pipeline.config import Config
from mlsf_pipeline.ros.runner import main  # noqa: F401
from mlsf_pipeline.ros.separate import attach


def _attach(name: str, stage: Stage, rig: Rig, **sections: Settings) -> None:
    attach(stage.node, name, stage.wiring, rig, Config().model_copy(update=sections), stage.sync)


def depth_map(stage: Stage, rig: Rig, detector: Settings) -> None:
    _attach("depth_map", stage, rig, detector=detector)


def detector(stage: Stage, rig: Rig, detector: Settings) -> None:
    _attach("detector", stage, rig, detector=detector)


def image_tracker(stage: Stage, rig: Rig, image_tracker: Settings) -> None:
    _attach("image_tracker", stage, rig, image_tracker=image_tracker)


def clusterer(stage: Stage, rig: Rig, clusterer: Settings) -> None:
    _attach("clusterer", stage, rig, clusterer=clusterer)


def fusion(stage: Stage, rig: Rig, fusion: Settings) -> None:
    _attach("fusion", stage, rig, fusion=fusion)


def tracker(stage: Stage, rig: Rig, tracker: Settings) -> None:
    _attach("tracker", stage, rig, tracker=tracker)


def track_fusion(stage: Stage, rig: Rig, fusion: Settings, tracker: Settings) -> None:
    _attach("track_fusion", stage, rig, fusion=fusion, tracker=tracker)


def fault_monitor(stage: Stage, rig: Rig, fault_monitor: Settings) -> None:
    _attach("fault_monitor", stage, rig, fault_monitor=fault_monitor)


class AlertNode:
    def __init__(self, stage: Stage, rig: Rig, eba: Settings, heartbeat: Settings) -> None:
        _attach("eba", stage, rig, eba=eba, heartbeat=heartbeat)


_FUNCTIONS = (depth_map, detector, image_tracker, clusterer, fusion, tracker, track_fusion)
STAGES: dict[str, Callable[..., object]] = {
    **{each.__name__: each for each in (*_FUNCTIONS, fault_monitor)},
    "eba": AlertNode,
}
