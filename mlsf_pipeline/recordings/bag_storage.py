"""The messages of a ROS 2 or ROS 1 bag, as a stream, whichever way it is stored."""

from collections import Counter
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, Protocol

from mcap.reader import make_reader
from rosbags.highlevel import AnyReader
from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from rosbags.typesys.msg import normalize_msgtype

from mlsf_core.errors import InputError
from mlsf_core.types import Stamp
from mlsf_pipeline.recordings.frame_messages import TYPES


class Stored(NamedTuple):
    topic: str
    received: Stamp
    load: Callable[[], Any]
    """Deserialises it. The generated decoders raise whatever they run into."""


class Storage(Protocol):
    name: str
    types: dict[str, str]
    """Of each topic that has messages."""
    counts: Counter[str]

    def messages(self, topics: Collection[str]) -> Iterator[Stored]:
        """In the order in which they were received."""


class BagFile:
    def __init__(self, path: Path) -> None:
        self._path, self.name = path, str(path)
        self.types: dict[str, str] = {}
        self.counts: Counter[str] = Counter()
        with self._explained():
            self._is_ros1_mcap = path.suffix == ".mcap" and _profile(path) == "ros1"
            for topic, kind, count in (_mcap_topics if self._is_ros1_mcap else _topics)(path):
                if count:
                    self.types[topic] = kind
                    self.counts[topic] += count

    def messages(self, topics: Collection[str]) -> Iterator[Stored]:
        with self._explained():
            yield from (_mcap_messages if self._is_ros1_mcap else _messages)(self._path, topics)

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:  # each storage format has errors of its own
            cause = " ".join(str(error).split()) or type(error).__name__
            raise InputError(f"{self._path}: not a readable bag ({cause})") from error


def _topics(path: Path) -> Iterator[tuple[str, str, int]]:
    with AnyReader([path], default_typestore=TYPES) as reader:
        yield from ((c.topic, c.msgtype, c.msgcount) for c in reader.connections)


def _messages(path: Path, topics: Collection[str]) -> Iterator[Stored]:
    with AnyReader([path], default_typestore=TYPES) as reader:
        if wanted := [c for c in reader.connections if c.topic in topics]:
            for channel, received, data in reader.messages(wanted):
                load = partial(reader.deserialize, data, channel.msgtype)
                yield Stored(channel.topic, received, load)


# rosbags reads only ROS 2's MCAP files.
def _profile(path: Path) -> str:
    with path.open("rb") as file:
        return str(make_reader(file).get_header().profile)


def _mcap_topics(path: Path) -> Iterator[tuple[str, str, int]]:
    with path.open("rb") as file:
        summary = make_reader(file).get_summary()
    if summary is None or summary.statistics is None:
        raise ValueError("it has no index; `mcap recover` makes one")
    for key, channel in summary.channels.items():
        if schema := summary.schemas.get(channel.schema_id):
            count = summary.statistics.channel_message_counts.get(key, 0)
            yield channel.topic, normalize_msgtype(schema.name), count


def _mcap_messages(path: Path, topics: Collection[str]) -> Iterator[Stored]:
    store = get_typestore(Stores.EMPTY)
    with path.open("rb") as file:
        for schema, channel, message in make_reader(file).iter_messages(topics):
            if schema is None:
                continue
            kind = normalize_msgtype(schema.name)
            if kind not in store.types:
                store.register(get_types_from_msg(schema.data.decode(), kind))
            load = partial(store.deserialize_ros1, message.data, kind)
            yield Stored(channel.topic, message.log_time, load)
