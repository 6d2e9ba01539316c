"""Gathers from a bag, or from the live graph, the messages that tell its rig."""

from collections.abc import Iterator
from typing import Any

from calibration.discovery import Note, discover_rig
from calibration.rig import Rig
from mlsf_core.errors import naming
from mlsf_core.types import SECOND, Stamp
from mlsf_pipeline.recordings.bag_storage import Storage, Stored
from mlsf_pipeline.recordings.sensor_topics import SensorTopics

# Static transforms come from several publishers, and drivers start one after another.
_TRANSFORMS_WITHIN, _SENSORS_WITHIN = 3 * SECOND, 15 * SECOND


def survey_rig(storage: Storage, topics: SensorTopics, note: Note) -> Rig:
    transforms: list[Any] = []
    for stored in _opening(storage, topics.transforms, _TRANSFORMS_WITHIN):
        transforms += getattr(_loaded(stored), "transforms", [])
    first = first_messages(storage, list(set(topics.for_rig()) - set(topics.transforms)))
    with naming(storage.name):
        return discover_rig(topics.reports(first, transforms), note)


def first_messages(storage: Storage, topics: list[str]) -> dict[str, Any]:
    """The first usable one of each topic."""
    first = {}
    for stored in _opening(storage, topics, _SENSORS_WITHIN):
        if stored.topic not in first and SensorTopics.is_usable(message := _loaded(stored)):
            first[stored.topic] = message
        if len(first) == len(topics):
            break
    return first


def _opening(storage: Storage, topics: list[str], span: Stamp) -> Iterator[Stored]:
    start = None
    for stored in storage.messages(topics):
        start = stored.received if start is None else start
        if stored.received > start + span:
            return
        yield stored


def _loaded(stored: Stored) -> Any:
    """None if it is damaged, which the replay reports when it gets there."""
    try:
        return stored.load()
    except Exception:
        return None
