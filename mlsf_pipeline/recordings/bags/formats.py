"""Counts and reads the serialised messages in one bag file: ROS 1, MCAP or SQLite.

rosbags' readers of ROS 2 files refuse a whole file if they cannot parse one topic's definition, or
if its end is missing. So SQLite and MCAP are read with those formats' own libraries, and no
definition is parsed here.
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
    """A topic, with all that is needed to deserialise its messages."""

    topic: str
    kind: str
    """The message type, such as sensor_msgs/msg/Image."""
    encoding: str
    """How its messages are serialised, such as cdr or ros1."""
    definition: str
    """The text that defines the message type, or empty if the file has none."""


Counts = Iterator[tuple[Channel, int]]
"""Numbers of messages. A channel may come many times, and its numbers then add up."""
Records = Iterator[tuple[Channel, Stamp, bytes]]
"""Each message's channel, time of receipt and serialised data."""


class Format(NamedTuple):
    """How one storage format is read.

    Both functions yield what comes before any damage, and then raise the library's error.
    """

    counts: Callable[[Path], Counts]
    read: Callable[[Path, Collection[str]], Records]
    repair_command: str


def _ros1_channel(connection: Any) -> Channel:
    return Channel(connection.topic, connection.msgtype, "ros1", connection.msgdef.data)


def _count_ros1(path: Path) -> Counts:
    with rosbag1.Reader(path) as reader:
        yield from (
            (_ros1_channel(connection), connection.msgcount) for connection in reader.connections
        )


def _read_ros1(path: Path, topics: Collection[str]) -> Records:
    with rosbag1.Reader(path) as reader:
        if wanted := [
            connection for connection in reader.connections if connection.topic in topics
        ]:
            for connection, received, data in reader.messages(wanted):
                yield _ros1_channel(connection), received, data


def _mcap_channel(channel: Any, schema: Any) -> Channel:
    name, definition = (schema.name, schema.data.decode(errors="replace")) if schema else ("", "")
    kind = name.replace("/", "/msg/") if name.count("/") == 1 else name
    return Channel(channel.topic, kind, channel.message_encoding, definition)


def _mcap_index(path: Path) -> Any:
    """Returns the summary at the file's end, or None if it is missing or incomplete."""
    with path.open("rb") as file, suppress(Exception):  # a read from the start will report it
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
    """Returns the read-only database, and whether the file is as long as its header says."""
    # A killed recorder leaves its last messages in the write-ahead log, and SQLite ignores that
    # log if the file is opened as immutable.
    mode = "mode=ro" if Path(f"{path}-wal").exists() else "immutable=1"
    address = f"{path.absolute().as_uri()}?{mode}"
    database = sqlite3.connect(address, uri=True, check_same_thread=False)
    try:
        database.execute("PRAGMA schema_version")
    except sqlite3.DatabaseError:
        database.execute("PRAGMA writable_schema = ON")  # makes SQLite accept a truncated file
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
        # A truncated file may have lost its index of timestamps, so it is read in the order of ids.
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
