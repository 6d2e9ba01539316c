"""Keeps a released module importable under its old name."""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType

_RECORDINGS = "bag bag_storage bag_writer frame_messages kitti_drive kitti_files recording"
_TOOLS = (
    *("config", "graph_options", "pipeline", "results", "stopwatch"),
    *("ros.graph_setup", "ros.tap", "ros.transforms", "ros.vision_messages"),
    *(f"recordings.{name}" for name in (*_RECORDINGS.split(), "sensor_topics", "sources")),
)
_NODES = (
    *("mlsf_perception.ros.camera_nodes", "mlsf_perception.ros.object_nodes"),
    *("fault_monitor.node", "eba_node.node", "mlsf_core.ros.shortcut", "mlsf_tools.ros.runner"),
)
MOVED = {
    **{f"mlsf_tools.{name}": f"mlsf_pipeline.{name}" for name in _TOOLS},
    **dict.fromkeys(_NODES, "mlsf_pipeline.ros._released"),
    "mlsf_perception.ros": "mlsf_pipeline.ros",
}


class _Importer:
    """Both names stand for one module, so that its classes and its state exist once."""

    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in MOVED else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(MOVED[module.__name__])


sys.meta_path.insert(0, _Importer())
