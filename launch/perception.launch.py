"""Starts a topology's nodes, and a player if there is a source.

`ros2 launch` runs on the system's Python, so this file imports nothing of mlsf's environment.
"""

from pathlib import Path

import yaml
from launch import LaunchContext, LaunchDescription
from launch.actions import DeclareLaunchArgument, OpaqueFunction, Shutdown
from launch.events.process import ProcessExited
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

SHARE = Path(__file__).absolute().parents[1]
TOPOLOGIES = yaml.safe_load((SHARE / "config" / "topologies.yaml").read_text())
CHOICES = {"topology": list(TOPOLOGIES), "side": ["all", "camera", "lidar", "centre"]}
BAD_INPUT = 2
RESPAWN_DELAY = 0.5

# Passed to every node. A default's type is its parameter's.
PARAMETERS: dict[str, tuple[str | bool | float, str]] = {
    "topology": ("ocsf", "Where the sensors are fused."),
    "side": ("all", "ODSF on several computers: the camera side, the lidar side or the centre."),
    "source": ("", "A KITTI raw drive, a bag or 'demo' to play. Empty for live sensors."),
    "rig": ("", "Rig YAML, KITTI calibration, or 'live'. Else the source's own, or KITTI's."),
    "config": ("", "Settings YAML, or the name of a shipped one."),
    "model": ("", "A .tflite file, in place of the config's."),
    "device": ("", "cpu, edgetpu, edgetpu:DEVICE or auto, in place of the config's."),
    "cameras": ("main", "main, all, or names with commas; the first becomes the main camera."),
    "lock_step": (False, "The player waits for each frame's alert."),
    "rate": (1.0, "The player's speed, as a multiple of real time."),
    "loop": (False, "The player starts again at the end."),
    "faults": ("", "For the player to inject: SENSOR:KIND[=STRENGTH][@FIRST-LAST],..."),
    "video": ("", "An .mp4 file for the visualiser to write."),
    "evaluate": (False, "Score the tracks against the source's labels, and time the stages."),
    "labels": ("", "A KITTI tracking label file for that. Empty for the drive's tracklets."),
    "publish_tf": (False, "Publish the cameras' poses on /tf_static."),
    "points": ("points", "The LiDARs' PointCloud2 topics, with commas, in the rig's order."),
    "image": ("", "The cameras' image topics, with commas. Empty for <camera>/image."),
    "camera_info": ("", "Their CameraInfo topics, with commas. Empty for <camera>/camera_info."),
    "twist": ("twist", "A TwistStamped or TwistWithCovarianceStamped topic of ego motion."),
    "odom": ("odom", "An Odometry topic, used while there is no better twist."),
    "imu": ("imu", "An Imu topic, used for the yaw rate where neither gives one."),
    "use_sim_time": (False, "Follow /clock. Results carry their frame's stamp either way."),
}
SWITCHES: dict[str, tuple[str | bool | float, str]] = {
    "namespace": ("mlsf", "Of all nodes and topics."),
    "composed": (False, "Fuse all stages into one node, for a small computer."),
    "rviz": (False, "Open RViz."),
}


def generate_launch_description() -> LaunchDescription:
    arguments = []
    for name, (default, description) in (PARAMETERS | SWITCHES).items():
        choices = CHOICES.get(name)
        if isinstance(default, bool):
            choices = ["true", "false", "True", "False"]
        text = str(default).lower()
        arguments.append(
            DeclareLaunchArgument(
                name, default_value=text, description=description, choices=choices
            )
        )
    return LaunchDescription([*arguments, OpaqueFunction(function=_nodes)])


def _nodes(context: LaunchContext) -> list[Node]:
    given = context.launch_configurations
    parameters = {name: _typed(given[name], default) for name, (default, _) in PARAMETERS.items()}
    namespace = "/" + given["namespace"].strip("/")
    watching = _typed(given["rviz"], False)
    side, stages = given["side"], TOPOLOGIES[given["topology"]]
    executables = [name for name in stages if side in ("all", stages[name].get("side", side))]
    executables += ["visualiser"] if side in ("all", "centre") else []
    executables += ["evaluator"] if parameters["evaluate"] else []
    executables += ["player"] if given["source"] else []

    def node(executable: str) -> Node:
        plays = bool(given["source"]) and executable in ("player", "perception")

        def on_exit(event: ProcessExited, _: LaunchContext) -> Shutdown | None:
            played = plays and not watching
            if not context.is_shutdown and (played or event.returncode == BAD_INPUT):
                return Shutdown(reason=f"{executable} has ended")
            return None

        return Node(
            package="mlsf",
            executable=executable,
            namespace=namespace,
            parameters=[parameters],
            output="screen",
            on_exit=on_exit,
            respawn=not plays,
            respawn_delay=RESPAWN_DELAY,
        )

    composed = _typed(given["composed"], False)
    nodes = [node(name) for name in (["perception"] if composed else executables)]
    return [*nodes, _rviz(given, namespace)] if watching else nodes


def _typed(text: str, default: str | bool | float) -> ParameterValue | bool | float:
    if isinstance(default, bool):
        return text.lower() == "true"
    # Without the explicit type, a folder named 0005 would become a number.
    return float(text) if isinstance(default, float) else ParameterValue(text, value_type=str)


def _rviz(given: dict[str, str], namespace: str) -> Node:
    arguments = ["-d", str(SHARE / "rviz" / "perception.rviz")]
    rig = Path(given["rig"] or Path(given["source"]) / "rig.yaml").expanduser()
    if rig.suffix in (".yaml", ".yml") and rig.is_file():
        arguments += ["-f", yaml.safe_load(rig.read_bytes())["lidar"].get("frame", "lidar")]
    cloud = given["points"].split(",")[0].strip()
    topics = {"points": cloud, "markers": "markers", "annotated": "annotated"}
    return Node(
        package="rviz2",
        executable="rviz2",
        namespace=namespace,
        arguments=arguments,
        remappings=[(f"/mlsf/{name}", topic) for name, topic in topics.items()],
        on_exit=Shutdown(reason="RViz was closed"),
    )
