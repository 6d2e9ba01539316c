"""Starts one node, or as `perception` a whole topology in one process."""

import gc
import inspect
import signal
import sys
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, ThreadPoolExecutor, wait
from contextlib import ExitStack

import cv2
import rclpy
from rclpy.exceptions import InvalidTopicNameException
from rclpy.signals import SignalHandlerOptions
from threadpoolctl import threadpool_limits

from eba_node.node import AlertNode
from fault_monitor.node import fault_monitor, sensor_monitor
from mlsf_core.allocator import reserve_memory
from mlsf_core.errors import BAD_INPUT, InputError
from mlsf_core.ros.node import StageNode
from mlsf_core.ros.spinner import spin
from mlsf_core.ros.stage import Stage
from mlsf_core.ros.transport import use_dds_profile
from mlsf_core.topology import Side
from mlsf_perception.ros import camera_nodes, object_nodes
from mlsf_tools import console
from mlsf_tools.config import Config
from mlsf_tools.graph_options import GraphOptions
from mlsf_tools.ros.graph_setup import Setup, set_up

COMPOSED = "perception"
# Each takes its Stage, the rig, and the config's sections that its other arguments are named for.
STAGES: dict[str, Callable[..., object]] = {
    "depth_map": camera_nodes.depth_map,
    "detector": camera_nodes.detector,
    "image_tracker": camera_nodes.image_tracker,
    "clusterer": object_nodes.clusterer,
    "fusion": object_nodes.fusion,
    "tracker": object_nodes.tracker,
    "track_fusion": object_nodes.track_fusion,
    "fault_monitor": fault_monitor,
    "sensor_monitor": sensor_monitor,
    "eba": AlertNode,
}
_STOP_CHECK = 0.25
# How long a thread that needs the interpreter waits for it. Python's 5 ms add up over the stages.
_THREAD_TURN = 0.001
_LONGEST_GOODBYE = 10


def main(name: str) -> int:
    use_dds_profile()
    threadpool_limits(1)  # the nodes share few cores, and their matrices are small
    cv2.setNumThreads(1)
    rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    process = _Process()
    try:
        with process.cleanup:
            process.start(name)
            process.spin()
    except (InputError, InvalidTopicNameException) as error:
        console.err.print(f"error: {error}")
        return BAD_INPUT
    finally:
        rclpy.try_shutdown()
    return 0


class _Process:
    """Each node has a thread, so that stages overlap while the network or a kernel runs.

    Ctrl-C only sets a flag, so that a callback is never cut short and a video is closed.
    """

    def __init__(self) -> None:
        self.cleanup = ExitStack()
        self._nodes: list[StageNode] = []
        self._running = True
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, self._stop)

    def start(self, name: str) -> None:
        first = self._node("visualiser" if name == COMPOSED else name)
        options = first.declare(GraphOptions())
        setup = set_up(options, first.get_logger().warning)
        if name != COMPOSED or options.side in (Side.ALL, Side.CENTRE):
            self._attach(first, options, setup)
        else:
            self._nodes.pop().destroy_node()
        if name == COMPOSED:
            wanted = {"evaluator": options.evaluate, "player": options.source}
            for other in [*options.topology.nodes(options.side), *filter(wanted.get, wanted)]:
                node = self._node(other)
                self._attach(node, node.declare(GraphOptions()), setup)

    def spin(self) -> None:
        sys.setswitchinterval(_THREAD_TURN)
        reserve_memory()
        gc.freeze()  # or a full collection would walk every library's objects, within some frame
        with ThreadPoolExecutor(len(self._nodes)) as pool:
            threads = [pool.submit(spin, node, lambda: self._running) for node in self._nodes]
            # In short waits, since a signal may go to another thread and not end a long one.
            while not wait(threads, _STOP_CHECK, FIRST_COMPLETED).done:
                pass
            self._stop()
        for thread in threads:
            thread.result()

    def _stop(self, *_: object) -> None:
        self._running = False

    def _node(self, name: str) -> StageNode:
        self._nodes.append(StageNode(name))
        return self._nodes[-1]

    def _attach(self, node: StageNode, options: GraphOptions, setup: Setup) -> None:
        name, rig, sync = node.get_name(), setup.rig, setup.config.sync
        node.renamed, node.mount, node.motion_frames = setup.topics, rig.mount, rig.motion_frames
        self.cleanup.callback(_destroy, node)
        if name == "player":
            from mlsf_tools.ros.player import Player

            if setup.recording is None:
                raise InputError("source: the player needs a drive, a bag or 'demo'")
            Player(node, setup.recording, rig, options, sync, self._stop)
        elif name == "visualiser":
            from mlsf_tools.ros.visualiser import Visualiser

            if not options.source and not options.rig:
                node.get_logger().warning("no rig was named, so KITTI's is assumed")
            self.cleanup.callback(Visualiser(node, rig, options, node.declare(sync, "sync")).close)
        elif name == "evaluator":
            from mlsf_tools.ros.evaluator import Evaluator

            self.cleanup.callback(Evaluator(node, setup.recording, options.labels, sync).close)
        else:
            _attach_stage(name, node, options, setup)


def _destroy(node: StageNode) -> None:
    """Fast DDS can spin for ever if a peer leaves at the same moment (its issue 6513).

    It holds the GIL meanwhile, so only a signal's default action can end the process.
    """
    signal.alarm(_LONGEST_GOODBYE)
    node.destroy_node()
    signal.alarm(0)


def _attach_stage(name: str, node: StageNode, options: GraphOptions, setup: Setup) -> None:
    nodes = options.topology.nodes()
    if name not in nodes:
        raise InputError(f"topology: {options.topology.value} has no {name} node")
    attach = STAGES[name]
    sections = [key for key in inspect.signature(attach).parameters if key in Config.model_fields]
    settings = {key: node.declare(getattr(setup.config, key), key) for key in sections}
    wiring = nodes[name].for_cameras(setup.rig.camera_names)
    attach(Stage(node, wiring, node.declare(setup.config.sync, "sync")), setup.rig, **settings)
