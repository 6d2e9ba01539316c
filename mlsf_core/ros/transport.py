"""The DDS settings that whole clouds and images need."""

import os

from mlsf_core.resources import resource
from mlsf_core.ros._segments import remove_dead_segments

_VARIABLE, _PROFILE = "FASTRTPS_DEFAULT_PROFILES_FILE", "config/fastdds.xml"


def use_dds_profile() -> None:
    """Must come before the first node. A profile that the user has named stays.

    It also makes room for the profile's large segment, so that restarts do not fill the memory.
    """
    remove_dead_segments()
    # On Humble, the profile's UDP transport would undo ROS_LOCALHOST_ONLY.
    if os.environ.get("ROS_LOCALHOST_ONLY") != "1":
        os.environ.setdefault(_VARIABLE, str(resource(_PROFILE)))


def describe_losses(topic: str) -> str:
    return (
        f"{topic}: messages are lost or late. Unless this computer is overloaded, start their "
        f"publisher with {_VARIABLE}={resource(_PROFILE)}. "
        "A bag plays without loss as source:=BAG lock_step:=true"
    )
