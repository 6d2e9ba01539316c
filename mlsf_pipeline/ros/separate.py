"""The executor that gives a stage a node of its own."""

from calibration.rig import Rig
from mlsf_core.ros.node import StageNode
from mlsf_core.synchroniser import SyncSettings
from mlsf_core.topology import Wiring
from mlsf_pipeline._graph import Graph
from mlsf_pipeline.config import Config
from mlsf_pipeline.ros._inlets import Inlets
from mlsf_pipeline.stage import Context


def attach(
    node: StageNode,
    name: str,
    wiring: Wiring,
    rig: Rig,
    config: Config,
    sync: SyncSettings,
    keeps_time: bool = True,
) -> None:
    context = Context(
        rig, lambda _, problem: node.complain(problem), is_live=True, keeps_time=keeps_time
    )
    graph = Graph({name: wiring}, lambda _: config, context)
    Inlets(node, graph, sync, lambda _: node.get_logger())
