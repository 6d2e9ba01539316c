"""Writes frames as a ROS 2 bag."""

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
from mlsf_pipeline.recordings.bags.messages import TYPESTORE, frame_messages

RIG_FILE = "rig.yaml"
# Humble cannot parse the QoS profiles of version 9. The storage is SQLite, which Humble reads
# without a further plugin.
_BAG_VERSION = 8


def write_bag(frames: Iterable[Frame], rig: Rig, path: Path) -> int:
    """Writes a new bag, and returns its number of frames. A failure leaves no folder behind.

    The rig file is saved in the bag's folder, since the messages hold only a part of the rig.
    """
    if path.exists():
        raise InputError(f"{path}: exists already")
    if sign := re.search(r"[#?]|%[0-9a-fA-F]{2}", str(path)):  # rosbags opens the path as a URI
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
                    connections[topic] = bag.add_connection(name, type_name, typestore=TYPESTORE)
                bag.write(connections[topic], stamp, data)
            count += 1
    return count
