"""Centralised fusion: fuse the two sensors' boxes, then track."""

from pathlib import Path

from launch import LaunchDescription
from launch.actions import IncludeLaunchDescription


def generate_launch_description() -> LaunchDescription:
    perception = str(Path(__file__).with_name("perception.launch.py"))
    return LaunchDescription(
        [IncludeLaunchDescription(perception, launch_arguments=[("topology", "ocsf")])]
    )
