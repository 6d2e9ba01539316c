"""One data file of a bag, in each storage format. No topic's definition is parsed here.

rosbags' readers of ROS 2 files refuse a whole file over one topic that they do not understand, or
over a missing end. So SQLite and MCAP are read with those formats' own libraries.
"""

import sqlite3
from collections.abc import Callable, Collection, Iterator
from contextlib import closing, suppress
from pathlib import Path
from typing import Any, NamedTuple

from mcap.reader import NonSeekingReader, SeekingReader
from rosbags import rosbag1

from mlsf_core.types import Stamp


class Channel(NamedTuple):
    topic: str
    kind: str
    encoding: str
    """Of its messages, such as cdr or ros1."""
    definition: str


Counts = Iterator[tuple[Channel, int]]
Records = Iterator[tuple[Channel, Stamp, bytes]]


class Format(NamedTuple):
    """Both functions yield what comes before any damage, and then raise the library's error."""

    counts: Callable[[Path], Counts]
    read: Callable[[Path, Collection[str]], Records]
    remedy: str


def _ros1_channel(link: Any) -> Channel:
    return Channel(link.topic, link.msgtype, "ros1", link.msgdef.data)


def _count_ros1(path: Path) -> Counts:
    with rosbag1.Reader(path) as reader:
        yield from ((_ros1_channel(link), link.msgcount) for link in reader.connections)


def _read_ros1(path: Path, topics: Collection[str]) -> Records:
    with rosbag1.Reader(path) as reader:
        if wanted := [link for link in reader.connections if link.topic in topics]:
            for link, received, data in reader.messages(wanted):
                yield _ros1_channel(link), received, data


def _mcap_channel(channel: Any, schema: Any) -> Channel:
    name, definition = (schema.name, schema.data.decode(errors="replace")) if schema else ("", "")
    kind = name.replace("/", "/msg/") if name.count("/") == 1 else name
    return Channel(channel.topic, kind, channel.message_encoding, definition)


def _mcap_index(path: Path) -> Any:
    """The summary at the file's end, or None if it has none that covers its messages."""
    with path.open("rb") as file, suppress(Exception):  # reading from the start names the damage
        summary = SeekingReader(file).get_summary()
        if summary and summary.chunk_indexes and summary.channels and summary.statistics:
            return summary if summary.statistics.channel_message_counts else None
    return None


def _count_mcap(path: Path) -> Counts:
    if index := _mcap_index(path):
        for key, channel in index.channels.items():
            count = index.statistics.channel_message_counts.get(key, 0)
            yield _mcap_channel(channel, index.schemas.get(channel.schema_id)), count
    else:
        yield from ((channel, 1) for channel, _, _ in _read_mcap(path, None))


def _read_mcap(path: Path, topics: Collection[str] | None) -> Records:
    is_indexed, channels = bool(_mcap_index(path)), {}
    with path.open("rb") as file:
        reader = (SeekingReader if is_indexed else NonSeekingReader)(file, validate_crcs=True)
        # Without an index, sorting would hold the whole file in memory.
        for schema, channel, message in reader.iter_messages(topics, log_time_order=is_indexed):
            if channel.id not in channels:
                channels[channel.id] = _mcap_channel(channel, schema)
            yield channels[channel.id], message.log_time, message.data


def _connect(path: Path) -> tuple[sqlite3.Connection, bool]:
    """The database, and whether the file is as long as its header says."""
    # A killed recorder leaves its last messages in the log, which an immutable file goes without.
    mode = "mode=ro" if Path(f"{path}-wal").exists() else "immutable=1"
    address = f"{path.absolute().as_uri()}?{mode}"
    database = sqlite3.connect(address, uri=True, check_same_thread=False)
    try:
        database.execute("PRAGMA schema_version")
    except sqlite3.DatabaseError:
        database.execute("PRAGMA writable_schema = ON")  # this has SQLite accept a short file
        return database, False
    return database, True


def _sqlite_channels(database: sqlite3.Connection) -> dict[int, Channel]:
    definitions = {}
    with suppress(sqlite3.DatabaseError):  # bags have this table since Iron
        query = "SELECT topic_type, encoded_message_definition FROM message_definitions"
        definitions = dict(database.execute(query))
    rows = database.execute("SELECT id, name, type, serialization_format FROM topics")
    return {
        key: Channel(topic, kind, encoding, definitions.get(kind, ""))
        for key, topic, kind, encoding in rows
    }


def _count_sqlite(path: Path) -> Counts:
    with closing(_connect(path)[0]) as database:
        channels = _sqlite_channels(database)
        yield from ((channel, 0) for channel in channels.values())
        for (key,) in database.execute("SELECT topic_id FROM messages"):
            yield channels[key], 1


def _read_sqlite(path: Path, topics: Collection[str]) -> Records:
    database, is_whole = _connect(path)
    with closing(database):
        channels = {k: c for k, c in _sqlite_channels(database).items() if c.topic in topics}
        # The index of times may lie in the part that is lost.
        query = (
            "SELECT topic_id, timestamp, data FROM messages "
            f"WHERE topic_id IN ({','.join('?' * len(channels))}) "
            f"ORDER BY {'timestamp' if is_whole else 'id'}"
        )
        for key, received, data in database.execute(query, list(channels)):
            yield channels[key], received, data


FORMATS = {
    "bag": Format(_count_ros1, _read_ros1, "rosbag reindex"),
    "mcap": Format(_count_mcap, _read_mcap, "mcap recover"),
    "db3": Format(_count_sqlite, _read_sqlite, "sqlite3 FILE .recover"),
}
