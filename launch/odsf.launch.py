"""Decentralised fusion: track in each sensor, then fuse the tracks."""

from pathlib import Path

from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, IncludeLaunchDescription


def generate_launch_description() -> LaunchDescription:
    perception = str(Path(__file__).with_name("perception.launch.py"))
    return LaunchDescription(
        [
            DeclareLaunchArgument("topology", default_value="odsf", description="Fixed here."),
            IncludeLaunchDescription(perception, launch_arguments=[("topology", "odsf")]),
        ]
    )
