"""Reads the start of a bag, or listens to the running drivers, to work out or check the rig."""

from collections.abc import Generator, Iterator, Mapping, Sequence
from contextlib import closing, suppress
from dataclasses import replace
from itertools import islice
from math import inf
from typing import Any

from calibration.discovery.discover import discover_rig
from calibration.discovery.placement import refuse_world_frame
from calibration.discovery.reports import (
    CameraReport,
    Note,
    Reports,
    ScanSample,
    base_frames,
    frame_of,
    is_world,
)
from calibration.poses import TransformTree
from calibration.rig import MAIN_LIDAR, Rig
from calibration.rig_checks import check_against_road
from mlsf_core.decoding.images import decode_image
from mlsf_core.decoding.messages import decode_ego, decode_scan, motion_frame
from mlsf_core.errors import InputError, errors_from
from mlsf_core.pairing.ego_sources import implausible_velocity
from mlsf_core.types import SECOND
from mlsf_pipeline.recordings.bags.sensor_topics import SensorTopics
from mlsf_pipeline.recordings.bags.storage import Storage, StoredMessage

# How long to wait for all static transforms, which may come from several publishers, s.
_TRANSFORMS_WITHIN = 3.0
# How long to wait for every sensor's first message, since drivers start one after another, s.
_SENSORS_WITHIN = 15.0
# How much of a recording is searched for motion, since many start at a standstill, s.
_DRIVING_WITHIN = 60.0
# The most transform messages that are read. Some publishers repeat their static ones for ever.
_MAX_TF_MESSAGES = 10_000
# The time between two of the scans that rig discovery compares, s.
_GLIMPSE_PERIOD = 0.25


def survey_rig(storage: Storage, topics: SensorTopics, note: Note) -> Rig:
    """Works out the rig from the sensors' first messages, the transforms and the motion."""
    first = first_messages(storage, _rig_topics(topics))
    with errors_from(storage.name), closing(_glimpses(storage, topics)) as glimpses:
        reports = _sensor_reports(topics, first)
        sensors = [reports.lidar_frame] if reports.scan is not None else []
        sensors += [*map(frame_of, reports.cameras), *reports.more_lidars.values()]
        tree = _transforms(storage, topics, sensors, reports.motion_frames, note)
        return discover_rig(replace(reports, tree=tree, scan_samples=glimpses), note)


def check_rig(storage: Storage, topics: SensorTopics, rig: Rig, note: Note) -> None:
    """Notes where a given rig disagrees with the road in the first scan.

    A cloud in a frame that is fixed to the world is refused. The running drivers are not checked,
    since that would mean waiting for them.
    """
    if not storage.counts[topics.points]:
        return
    cloud = None
    with suppress(InputError):  # the replay will report the damage when it reaches it
        cloud = first_messages(storage, [topics.points]).get(topics.points)
    if cloud is None:
        return
    scan, frame = decode_scan(cloud), cloud.header.frame_id
    with errors_from(storage.name):
        if is_world(frame) and frame.lstrip("/") != rig.lidar.frame:
            refuse_world_frame(_transforms(storage, topics, [frame], [], note), frame, scan)
        for mismatch in check_against_road(rig, scan):
            note(f"the rig's {mismatch}")


def first_messages(storage: Storage, topics: list[str]) -> dict[str, Any]:
    """Returns the first usable message of each topic that has one near the start."""
    first = {}
    for _, stored in _first_seconds(storage, topics, _SENSORS_WITHIN):
        if stored.topic not in first and _is_usable(message := _try_load(stored)):
            first[stored.topic] = message
        if len(first) == len(topics):
            break
    return first


def _rig_topics(topics: SensorTopics) -> list[str]:
    """Returns the topics from which `_sensor_reports` needs one message."""
    images = list(topics.cameras().values())
    infos = map(topics.info_topic, images)
    wanted = {*topics.lidars.values(), *images, *infos, *topics.ego_sources}
    return [topic for topic in wanted if topic]


def _sensor_reports(topics: SensorTopics, first: Mapping[str, Any]) -> Reports:
    """Collects what each sensor's first message says about it. The transforms are left empty."""
    cameras = []
    for name, topic in topics.cameras().items():
        if image := first.get(topic):
            with errors_from(topic):
                height, width = decode_image(image).shape[:2]
            info = first.get(topics.info_topic(topic) or "")
            cameras.append(CameraReport(name, topic, image.header.frame_id, (width, height), info))
    frame, scan = "", None
    if cloud := first.get(topics.points):
        with errors_from(topics.points):
            frame, scan = cloud.header.frame_id, decode_scan(cloud)
    if scan is None and not cameras:
        raise InputError("no scan and no image could be read")
    motion_frames = [motion_frame(first[topic]) for topic in topics.ego_sources if topic in first]
    lidar_frames = {
        name: first[topic].header.frame_id
        for name, topic in topics.lidars.items()
        if name != MAIN_LIDAR and topic in first
    }
    return Reports(frame, scan, cameras, motion_frames, TransformTree([]), lidar_frames)


def _transforms(
    storage: Storage, topics: SensorTopics, sensors: list[str], others: Sequence[str], note: Note
) -> TransformTree:
    """Reads transforms until they connect the `sensors`' and `others`' frames to a base frame.

    /tf is read only if /tf_static does not connect them.
    """
    static, stamped, children = list[Any](), list[Any](), set[str]()

    def is_connected() -> bool:
        tree = TransformTree(static, stamped)
        joined = all(tree.path(frame, sensors[0]) for frame in (*sensors, *others) if frame)
        return joined and bool(base_frames(tree, sensors[0]))

    def gather(links: list[Any], names: list[str], min_seconds: float, max_seconds: float) -> bool:
        """Adds the transforms on these topics to `links`. Returns whether all is connected."""
        is_done = False
        messages = _first_seconds(storage, names, _search_time(storage, max_seconds))
        for seconds, stored in islice(messages, _MAX_TF_MESSAGES):
            if is_done and seconds > min_seconds:
                break
            links += (more := getattr(_try_load(stored), "transforms", []))
            if new := {link.child_frame_id for link in more} - children:
                children.update(new)
                is_done = is_connected()
        return is_done

    if not gather(static, topics.tf_static, _TRANSFORMS_WITHIN, inf):
        # A frame with a name such as `map` may or may not move with the vehicle, and that shows
        # only once the vehicle drives.
        min_seconds = _DRIVING_WITHIN if is_world(sensors[0]) else _TRANSFORMS_WITHIN
        try:
            gather(stamped, topics.tf, min_seconds, max(min_seconds, _SENSORS_WITHIN))
        except InputError as error:
            note(f"{error}, so only static transforms are used")
    return TransformTree(static, stamped)


def _glimpses(storage: Storage, topics: SensorTopics) -> Generator[ScanSample, None, None]:
    """Yields a few scans a second with the forward speed, to show how the LiDAR moves."""
    wanted = [topic for topic in (topics.points, topics.ego) if topic and topics.points]
    due, motion = 0.0, None
    with suppress(InputError):  # the replay will report the damage when it reaches it
        span = _search_time(storage, _DRIVING_WITHIN)
        for seconds, stored in _first_seconds(storage, wanted, span):
            if stored.topic != topics.points:
                motion = stored
            elif seconds >= due and _is_usable(cloud := _try_load(stored)):
                due = seconds + _GLIMPSE_PERIOD
                speed = motion and _forward_speed(_try_load(motion), cloud.header.frame_id)
                yield ScanSample(seconds, decode_scan(cloud), speed)


def _forward_speed(message: Any, lidar_frame: str) -> float | None:
    """Returns None if the message has no plausible speed, or may not be in the vehicle's axes."""
    if message is None or is_world(frame := motion_frame(message)) or frame == lidar_frame:
        return None
    with suppress(InputError):
        if (ego := decode_ego(message)).velocity and not implausible_velocity(ego):
            return ego.velocity[0]
    return None


def _search_time(storage: Storage, if_recorded: float) -> float:
    """Shortens a search of the running drivers, which have no counts and take real time."""
    return if_recorded if storage.counts else _TRANSFORMS_WITHIN


def _first_seconds(
    storage: Storage, topics: list[str], span: float
) -> Iterator[tuple[float, StoredMessage]]:
    """Yields the messages of the first `span` seconds, each with its time after the first."""
    start = None
    for stored in storage.messages(topics) if topics else ():
        start = stored.received if start is None else start
        if (seconds := (stored.received - start) / SECOND) > span:
            return
        yield seconds, stored


def _try_load(stored: StoredMessage) -> Any:
    """Returns None for a damaged message, which the replay will report when it reaches it."""
    try:
        return stored.load()
    except Exception:
        return None


def _is_usable(message: Any) -> bool:
    """Whether a scan or image holds data. Drivers often start with an empty or broken one."""
    try:
        if hasattr(message, "fields"):
            return bool(len(decode_scan(message)))
        if hasattr(message, "data"):
            decode_image(message)
    except InputError:
        return False
    return message is not None
