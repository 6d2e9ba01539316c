"""A stage's settings as the parameters of a node that bears its name."""

from collections.abc import Iterable
from typing import Any

from rcl_interfaces.msg import SetParametersResult
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.parameter import Parameter

from mlsf_pipeline.config import Config
from mlsf_pipeline.stages import stage_class
from mlsf_ros.graph_options import GraphOptions
from mlsf_ros.graph_setup import Setup
from mlsf_ros.node import StageNode
from mlsf_ros.parameters import Parameters
from mlsf_ros.process import Process, Running


def declare(node: Any, config: Config, stages: Iterable[str]) -> Config:
    """The config with the node's values, for the sections that these stages read."""
    sections = dict.fromkeys(["sync", *(s for name in stages for s in stage_class(name).sections)])
    return config.model_copy(update={s: node.declare(getattr(config, s), s) for s in sections})


class Namesakes:
    """In the fused graph, each stage's name is a node that holds its parameters and does no work.

    So a parameter file, `ros2 param` and the log address a stage as they do among separate nodes.
    What is set on the fused node is passed on to them.
    """

    def __init__(
        self,
        process: Process,
        fused: StageNode,
        options: GraphOptions,
        names: Iterable[str],
        setup: Setup,
    ) -> None:
        stages = options.topology.nodes(options.side)
        shared = declare(fused, setup.config, stages)
        self._executor = SingleThreadedExecutor()
        self._nodes = {name: _Namesake(name, fused.get_namespace(), options) for name in names}
        for node in self._nodes.values():
            process.add_node(node)
            self._executor.add_node(node)
        self._configs = {n: declare(self[n], shared, {n} & {*stages}) for n in self._nodes}
        # Inputs are paired once, so a value that was meant for one stage holds for all.
        syncs = (config.sync for config in self._configs.values())
        self.sync = next((sync for sync in syncs if sync != shared.sync), shared.sync)
        fused.add_on_set_parameters_callback(self._pass_on)
        process.add_thread(self._spin, node.create_guard_condition(lambda: None).trigger)

    def __getitem__(self, name: str) -> "_Namesake":
        return self._nodes[name]

    def config(self, name: str) -> Config:
        return self._configs[name]

    def _spin(self, running: Running) -> None:
        while running():
            self._executor.spin_once()

    def _pass_on(self, parameters: list[Parameter]) -> SetParametersResult:
        settings = [each for each in parameters if "." in each.name]
        for node in self._nodes.values():
            known = [each for each in settings if node.has_parameter(each.name)]
            if known and not (result := node.set_parameters_atomically(known)).successful:
                return result
        return SetParametersResult(successful=True)


class _Namesake(Node):
    def __init__(self, name: str, namespace: str, options: GraphOptions) -> None:
        # Each node that follows /clock would cost a callback for every tick.
        unclocked = [Parameter("use_sim_time", value=False)]
        super().__init__(name, namespace=namespace, parameter_overrides=unclocked)
        self.declare = Parameters(self).declare
        self.options = self.declare(options)
