"""Gathers from a bag, or from the live graph, the messages that tell its rig."""

from collections.abc import Generator, Iterator, Mapping, Sequence
from contextlib import closing, suppress
from dataclasses import replace
from itertools import islice
from math import inf
from typing import Any

from calibration.discovery.discover import discover_rig
from calibration.discovery.placement import refuse_fixed_frame
from calibration.discovery.reports import Glimpse, Note, bases, frame_of, is_world
from calibration.poses import TransformTree
from calibration.rig import Rig
from calibration.rig_checks import against_road
from mlsf_core.decoding.messages import decode_ego, decode_scan, motion_frame
from mlsf_core.errors import InputError, naming
from mlsf_core.pairing.ego_sources import implausible_velocity
from mlsf_core.types import SECOND
from mlsf_pipeline.recordings.bags.sensor_topics import TRANSFORMS, SensorTopics
from mlsf_pipeline.recordings.bags.storage import Storage, Stored

# Transforms come from several publishers, and drivers start one after another, s.
_TRANSFORMS_WITHIN, _SENSORS_WITHIN = 3.0, 15.0
# A recording often starts at a standstill, and is searched for a drive for this long, s.
_DRIVING_WITHIN = 60.0
# Some publishers repeat their static transforms for ever.
_MOST_MESSAGES = 10_000
# Between two scans that are compared, s.
_GLIMPSE_PERIOD = 0.25


def survey_rig(storage: Storage, topics: SensorTopics, note: Note) -> Rig:
    first = first_messages(storage, list(set(topics.for_rig()) - set(topics.transforms)))
    with naming(storage.name), closing(_glimpses(storage, topics)) as glimpses:
        reports = topics.reports(first, [])
        sensors = [reports.lidar_frame] if reports.scan is not None else []
        sensors += [*map(frame_of, reports.cameras), *reports.more_lidars.values()]
        tree = _transforms(storage, topics, sensors, reports.motion_frames, note)
        return discover_rig(replace(reports, tree=tree, glimpses=glimpses), note)


def check_rig(storage: Storage, topics: SensorTopics, rig: Rig, note: Note) -> None:
    """Holds a given rig against a recording's first scan. The live graph is not waited for."""
    if not storage.counts[topics.points]:
        return
    cloud = None
    with suppress(InputError):  # the replay reports the damage when it gets there
        cloud = first_messages(storage, [topics.points]).get(topics.points)
    if cloud is None:
        return
    scan, frame = decode_scan(cloud), cloud.header.frame_id
    with naming(storage.name):
        if is_world(frame) and frame.lstrip("/") != rig.lidar.frame:
            refuse_fixed_frame(_transforms(storage, topics, [frame], [], note), frame, scan)
        for doubt in against_road(rig, scan):
            note(f"the rig's {doubt}")


def first_messages(storage: Storage, topics: list[str]) -> dict[str, Any]:
    """The first usable one of each topic."""
    first = {}
    for _, stored in _opening(storage, topics, _SENSORS_WITHIN):
        if stored.topic not in first and SensorTopics.is_usable(message := _loaded(stored)):
            first[stored.topic] = message
        if len(first) == len(topics):
            break
    return first


def _transforms(
    storage: Storage, topics: SensorTopics, sensors: list[str], others: Sequence[str], note: Note
) -> TransformTree:
    """/tf_static until it joins these frames to a base, and then /tf if it never does."""
    static, stamped, children = list[Any](), list[Any](), set[str]()

    def is_whole() -> bool:
        tree = TransformTree(static, stamped)
        joined = all(tree.path(frame, sensors[0]) for frame in (*sensors, *others) if frame)
        return joined and bool(bases(tree, sensors[0]))

    def gather(links: list[Any], names: list[str], least: float, most: float) -> bool:
        is_done = False
        opening = _opening(storage, names, _patience(storage, most))
        for seconds, stored in islice(opening, _MOST_MESSAGES):
            if is_done and seconds > least:
                break
            links += (more := getattr(_loaded(stored), "transforms", []))
            if new := {link.child_frame_id for link in more} - children:
                children.update(new)
                is_done = is_whole()
        return is_done

    if not gather(static, topics.transforms, _TRANSFORMS_WITHIN, inf):
        # Only a drive tells whether a frame that is named as the world's stays behind.
        least = _DRIVING_WITHIN if is_world(sensors[0]) else _TRANSFORMS_WITHIN
        try:
            gather(stamped, _stamped_topics(storage.types), least, max(least, _SENSORS_WITHIN))
        except InputError as error:
            note(f"{error}, so only static transforms are used")
    return TransformTree(static, stamped)


def _stamped_topics(types: Mapping[str, str]) -> list[str]:
    return [t for t, kind in types.items() if kind in TRANSFORMS and not t.endswith("tf_static")]


def _glimpses(storage: Storage, topics: SensorTopics) -> Generator[Glimpse, None, None]:
    wanted = [topic for topic in (topics.points, topics.ego) if topic and topics.points]
    due, motion = 0.0, None
    with suppress(InputError):  # the replay reports the damage when it gets there
        for seconds, stored in _opening(storage, wanted, _patience(storage, _DRIVING_WITHIN)):
            if stored.topic != topics.points:
                motion = stored
            elif seconds >= due and topics.is_usable(cloud := _loaded(stored)):
                due = seconds + _GLIMPSE_PERIOD
                speed = motion and _forward_speed(_loaded(motion), cloud.header.frame_id)
                yield Glimpse(seconds, decode_scan(cloud), speed)


def _forward_speed(message: Any, lidar_frame: str) -> float | None:
    """None where its axes need not be the vehicle's."""
    if message is None or is_world(frame := motion_frame(message)) or frame == lidar_frame:
        return None
    with suppress(InputError):
        if (ego := decode_ego(message)).velocity and not implausible_velocity(ego):
            return ego.velocity[0]
    return None


def _patience(storage: Storage, recorded: float) -> float:
    """The live graph, whose messages are not counted, is listened to only briefly."""
    return recorded if storage.counts else _TRANSFORMS_WITHIN


def _opening(storage: Storage, topics: list[str], span: float) -> Iterator[tuple[float, Stored]]:
    """The messages of the first `span` seconds, each with its time from the first."""
    start = None
    for stored in storage.messages(topics) if topics else ():
        start = stored.received if start is None else start
        if (seconds := (stored.received - start) / SECOND) > span:
            return
        yield seconds, stored


def _loaded(stored: Stored) -> Any:
    """None if it is damaged, which the replay reports when it gets there."""
    try:
        return stored.load()
    except Exception:
        return None
