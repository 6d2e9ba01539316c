"""Starts one node, or as `perception` the fused graph."""

import sys
import traceback
from contextlib import suppress
from functools import partial

import rclpy
from rclpy.exceptions import InvalidTopicNameException
from rclpy.impl.implementation_singleton import rclpy_implementation
from rclpy.signals import SignalHandlerOptions
from threadpoolctl import threadpool_limits

from mlsf_core.allocator import reserve_memory
from mlsf_core.errors import BAD_INPUT, InputError
from mlsf_core.topology import COMPOSED
from mlsf_ros.graph_options import GraphOptions
from mlsf_ros.graph_setup import Setup, set_up
from mlsf_ros.inlets import attach
from mlsf_ros.node import StageNode
from mlsf_ros.process import FAILED, Process
from mlsf_ros.spinner import spin
from mlsf_ros.stage_parameters import declare
from mlsf_ros.transport import use_dds_profile


def main(name: str) -> int:
    use_dds_profile()
    _start_ros()
    process, status = Process(), 0
    try:
        with process.cleanup:
            _start(process, name)
            _use_one_thread()
            process.run()
    except (InputError, InvalidTopicNameException) as error:
        status = _say(f"error: {error}\n", BAD_INPUT)
    except Exception:
        status = _say(traceback.format_exc(), FAILED)
    finally:
        rclpy.try_shutdown()
    return process.leave(status)


def _start_ros() -> None:
    init = partial(rclpy.init, signal_handler_options=SignalHandlerOptions.NO)
    try:
        init()
    except rclpy_implementation.RCLError:  # on a full disk, ROS cannot open its log file
        rclpy.try_shutdown()
        init(args=[*sys.argv, "--ros-args", "--disable-external-lib-logs"])


def _use_one_thread() -> None:
    """The stages share few cores, and their matrices are small."""
    threadpool_limits(1)
    if opencv := sys.modules.get("cv2"):
        opencv.setNumThreads(1)


def _say(text: str, status: int) -> int:
    with suppress(OSError):  # the log may be on a full disk
        sys.stderr.write(text)
    return status


def _start(process: Process, name: str) -> None:
    node, options = _node(process, name)
    setup = set_up(options, node.get_logger().warning)
    _attach(process, name, node, options, setup)
    beside = {"evaluator": options.evaluate, "player": options.source} if name == COMPOSED else {}
    for other in filter(beside.get, beside):
        _attach(process, other, *_node(process, other), setup)
    if node.has_sensor_inputs:
        reserve_memory()


def _node(process: Process, name: str) -> tuple[StageNode, GraphOptions]:
    node = StageNode(name)
    process.add_node(node)
    wake = node.create_guard_condition(lambda: None)
    process.add_thread(partial(spin, node), wake.trigger)
    return node, node.declare(GraphOptions())


def _attach(
    process: Process, name: str, node: StageNode, options: GraphOptions, setup: Setup
) -> None:
    rig, sync, wirings = setup.rig, setup.config.sync, options.topology.nodes()
    node.renamed, node.mount, node.motion_frames = dict(setup.topics), rig.mount, rig.motion_frames
    node.mounts = {lidar.topic: lidar.mount for lidar in rig.more_lidars}
    node.in_lock_step = options.lock_step
    node.sizes = {f"{c.name}/image": 3 * c.width * c.height for c in rig.cameras}
    if name == COMPOSED:
        from mlsf_ros.fused import Fused

        Fused(process, node, options, setup)
    elif name == "player":
        from mlsf_ros.player import Player

        if setup.recording is None:
            raise InputError("source: the player needs a drive, a bag or 'demo'")
        Player(node, setup.recording, rig, options, sync, process.stop)
    elif name == "visualiser":
        from mlsf_ros.visualiser import Visualiser

        process.cleanup.callback(Visualiser(node, rig, options, node.declare(sync, "sync")).close)
    elif name == "evaluator":
        from mlsf_ros.evaluator import Evaluator

        process.cleanup.callback(Evaluator(node, setup.recording, options.labels, sync).close)
    elif name in wirings:
        config = declare(node, setup.config, [name])
        attach(node, name, wirings[name], rig, config, config.sync, not options.lock_step)
        process.watch([node.status], config.sync)
    else:
        raise InputError(f"topology: {options.topology.value} has no {name} node")
