"""Writes frames as a ROS 2 bag whose topics are the graph's inputs."""

import re
import shutil
from collections.abc import Iterable
from pathlib import Path

from rosbags.rosbag2 import Writer

from calibration.rig import Rig
from calibration.rig_file import write_rig
from mlsf_core.errors import InputError
from mlsf_core.topology import NAMESPACE
from mlsf_core.types import Frame
from mlsf_pipeline.recordings.frame_messages import TYPES, frame_messages

RIG_FILE = "rig.yaml"
# Version 9 lists QoS in a form that Humble cannot parse. SQLite needs no plugin there either.
_BAG_VERSION = 8


def write_bag(frames: Iterable[Frame], rig: Rig, path: Path) -> int:
    """Returns how many frames it wrote. The rig goes beside them, as no message holds all of it."""
    if path.exists():
        raise InputError(f"{path}: exists already")
    if sign := re.search(r"[#?]|%[0-9a-fA-F]{2}", str(path)):  # rosbags hands it on as a URI
        raise InputError(f"{path}: SQLite would misread the {sign[0]}; choose another name")
    try:
        return _write(frames, rig, path)
    except Exception as error:  # on a full disk, SQLite raises errors of its own
        shutil.rmtree(path, ignore_errors=True)
        if isinstance(error, InputError):
            raise
        raise InputError(f"{path}: cannot be written ({error})") from error


def _write(frames: Iterable[Frame], rig: Rig, path: Path) -> int:
    count = 0
    with Writer(path, version=_BAG_VERSION) as bag:
        write_rig(rig, path / RIG_FILE)
        connections = {}
        for frame in frames:
            for topic, type_name, stamp, data in frame_messages(frame, rig):
                if topic not in connections:
                    name = f"/{NAMESPACE}/{topic}"
                    connections[topic] = bag.add_connection(name, type_name, typestore=TYPES)
                bag.write(connections[topic], stamp, data)
            count += 1
    return count
