"""Names the sensors' topics that a run does not use, each with the reason."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from contextlib import suppress

from calibration.rig import Rig
from mlsf_core.decoding.images import decode_image
from mlsf_core.errors import InputError
from mlsf_pipeline.recordings.bags.sensor_topics import (
    CLOUD,
    EGO_INPUTS,
    IMAGES,
    SensorTopics,
    camera_name,
)
from mlsf_pipeline.recordings.bags.storage import Storage

_READ = (CLOUD, *IMAGES, *EGO_INPUTS)
# What the name of another type says that it holds, and the remedy. The first that fits counts.
_UNREAD = {
    r"radar|LaserScan|/Range$|NavSatFix": "that kind of sensor is not used",
    r"video|ffmpeg|theora|h26[45]|Image$": "republish it as Image or CompressedImage",
    r"livox.*Custom|Cloud2?$|Scan$|Packets?(Msg)?$": "have its driver publish PointCloud2",
    r"/Twist$|Velocity|WheelSpeed|Odometry$": "republish it as TwistStamped",
}


def left_out(storage: Storage, topics: SensorTopics, rig: Rig, cameras: Sequence[str]) -> list[str]:
    """One line for each reason. `cameras` are the chosen ones of the `rig`'s."""
    used = {*topics.as_inputs(()).values(), *topics.ego_sources}
    with suppress(InputError):  # reading the images raises it again, and they may not be read
        used |= {*topics.image_of(cameras).values()}
    reasons, own = _unread_types(storage), topics.cameras()
    for topic, kind in storage.types.items():
        if topic in used or kind not in _READ:
            continue
        name = camera_name(topic)
        if kind not in IMAGES:
            reasons[topic] = f"not chosen (--{'points' if kind == CLOUD else 'ego'})"
        elif topic not in topics.images:
            reasons[topic] = "not chosen (--image)"
        elif own[name] != topic:
            reasons[topic] = f"{own[name]} is of the same camera"
        elif not {name, *topic.split("/")}.isdisjoint(rig.camera_names):
            reasons[topic] = "not chosen (--cameras)"
        else:
            reasons[topic] = _image_fault(storage, topic) or "the rig has no camera of that name"
    return _lines(reasons)


def why_blind(storage: Storage) -> list[str]:
    """Where no scan or image can be read, what keeps each sensor from it."""
    sensors = [topic for topic, kind in storage.types.items() if kind in (CLOUD, *IMAGES)]
    faults = {topic: _image_fault(storage, topic) for topic in sensors}
    return _lines(_unread_types(storage) | faults) if all(faults.values()) else []


def _unread_types(storage: Storage) -> dict[str, str]:
    silent = getattr(storage, "silent", {})
    reasons = {topic: "no messages were recorded" for topic in silent if silent[topic] in _READ}
    for topic, kind in storage.types.items():
        remedies = (remedy for name, remedy in _UNREAD.items() if re.search(name, kind, re.I))
        if kind not in _READ and (remedy := next(remedies, "")):
            reasons[topic] = f"{kind} is not read; {remedy}"
    return reasons


def _image_fault(storage: Storage, topic: str) -> str:
    """Of its first image. A live driver counts no messages, and is not waited for."""
    is_stored = storage.types[topic] in IMAGES and storage.counts[topic]
    try:
        if is_stored and (first := next(storage.messages([topic]), None)):
            decode_image(first.load())
    except Exception as error:  # the generated decoders raise whatever they run into
        return str(error)
    return ""


def _lines(reasons: Mapping[str, str]) -> list[str]:
    topics = defaultdict(list)
    for topic, reason in sorted(reasons.items()):
        topics[reason].append(topic)
    return [f"left out {', '.join(names)}: {reason}" for reason, names in topics.items()]
