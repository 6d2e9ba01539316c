"""The messages of a ROS 2 or ROS 1 bag, as a stream, whichever way it is stored."""

import re
import shutil
import weakref
from collections import Counter
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from functools import lru_cache, partial
from pathlib import Path
from tempfile import gettempdir, mkdtemp
from typing import Any, NamedTuple, Protocol

import zstandard
from rosbags.typesys import Stores, get_types_from_idl, get_types_from_msg, get_typestore

from mlsf_core.errors import InputError, printable
from mlsf_core.files import read_yaml
from mlsf_core.types import Stamp
from mlsf_pipeline.recordings.bags.formats import FORMATS, Channel
from mlsf_pipeline.recordings.bags.writer import TYPES

METADATA = "metadata.yaml"
# A recorder packs a part once it is full, and ROS 1 calls the one that it is writing active.
_DATA_FILE = re.compile(r"(?P<stem>.+)\.(?P<format>db3|mcap|bag)(?P<state>\.zstd?|\.active)?", re.I)
# A split bag's parts end in their number. ROS 1 puts the time at which each began before it.
_PART = re.compile(r"(?P<bag>.*?)(\d{4}(-\d\d){5})?_(?P<number>\d+)")


def format_of(file: Path) -> str:
    """Either db3, mcap or bag; empty for any other file."""
    return found["format"].lower() if (found := _DATA_FILE.fullmatch(file.name)) else ""


def is_bag(folder: Path) -> bool:
    return (folder / METADATA).exists() or bool(_data_files(folder))


def parts_of(path: Path) -> list[Path]:
    """In the order of their recording. Those that metadata.yaml lists may be missing."""
    if not path.is_dir():
        return parts_of(path.parent) if path.name == METADATA else [path]
    files = _data_files(path)
    listed = [path / name for name in _listed(path / METADATA)]
    # A part may have been packed or unpacked since it was listed.
    parts = [file if file.exists() else files.get(_stem(file), file) for file in listed]
    if (numbered := _numbered(files)) and set(parts) <= set(numbered):  # the list may be cut short
        return numbered
    if any(part.exists() for part in parts):
        return parts
    if not files:
        raise InputError(f"{path}: holds {METADATA}, but no .db3 or .mcap file")
    if len(files) > 1 and not numbered:
        raise InputError(
            f"{path}: holds {len(files)} bag files that are not one bag's numbered parts; name one"
        )
    return numbered or list(files.values())


def _numbered(files: dict[str, Path]) -> list[Path]:
    """Empty unless all are parts of one bag."""
    parts = [part for stem in files if (part := _PART.fullmatch(stem))]
    by_number = {int(part["number"]): files[part.string] for part in parts}
    if len(by_number) < len(files) or len({part["bag"] for part in parts}) > 1:
        return []
    return [by_number[number] for number in sorted(by_number)]


def _listed(metadata: Path) -> list[str]:
    """A recorder writes this file last, so a power cut leaves it missing, empty or cut short."""
    try:
        names = read_yaml(metadata)["rosbag2_bagfile_information"]["relative_file_paths"]
        return [Path(name).name for name in names if format_of(Path(name))]
    except (InputError, KeyError, TypeError):
        return []


def _data_files(folder: Path) -> dict[str, Path]:
    """By stem. A plain file wins over its packed copy, which may have been cut off."""
    files = (file for file in folder.iterdir() if format_of(file) and file.is_file())
    # `rosbag reindex` keeps the old file as .orig, and macOS leaves a hidden twin on a stick.
    own = (f for f in files if not f.name.startswith(".") and not _stem(f).endswith(".orig"))
    return {_stem(file): file for file in sorted(own, reverse=True)}


def _stem(file: Path) -> str:
    return found["stem"] if (found := _DATA_FILE.fullmatch(file.name)) else file.stem


_IDL_SECTION = "=" * 80 + "\nIDL: "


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
    """A bag's folder or one of its files. Damage costs only the rest of the part that has it."""

    def __init__(self, path: Path) -> None:
        self.name = str(path)
        self.types: dict[str, str] = {}
        self.counts: Counter[str] = Counter()
        self.silent: dict[str, str] = {}
        """The type of each topic that was recorded, but has no messages."""
        self.problems: list[str] = []
        """One line for each part that was found missing or damaged."""
        self._damaged: set[Path] = set()
        self._files: dict[Path, tuple[Path, Counter[str]]] = {}
        """Each part that has messages, with the place where it lies unpacked, and their counts."""
        self.parts = parts_of(path)
        for part in self.parts:
            self._count(part)
        self.silent = {topic: kind for topic, kind in self.silent.items() if not self.counts[topic]}
        if self.problems and not self.counts:
            raise InputError(self.problems[0])

    def messages(self, topics: Collection[str]) -> Iterator[Stored]:
        for part, (file, counts) in self._files.items() if topics else ():
            with self._salvaging(part):
                due = sum(counts[topic] for topic in set(topics))
                for channel, received, data in FORMATS[format_of(part)].read(file, topics):
                    yield Stored(channel.topic, received, partial(_deserialise, channel, data))
                    due -= 1
                if due > 0:
                    self._report(part, f"damaged; it lacks {due} of the messages that it lists")

    def _count(self, part: Path) -> None:
        if not format_of(part):
            raise InputError(f"{part}: not a readable bag (it is no .db3, .mcap or .bag file)")
        if not part.exists():
            self.problems.append(printable(f"{part}: this part of the bag is missing"))
            return
        file = self._unpacked(part) if part.suffix.lower().startswith(".zst") else part
        with self._salvaging(part):
            for channel, count in FORMATS[format_of(part)].counts(file):
                (self.types if count else self.silent)[channel.topic] = channel.kind
                if count:
                    self.counts[channel.topic] += count
                    self._files.setdefault(part, (file, Counter()))[1][channel.topic] += count

    def _unpacked(self, part: Path) -> Path:
        """The formats need to seek, so this is a temporary copy that lasts as long as the bag."""
        try:
            file = Path(mkdtemp(prefix="mlsf_")) / part.stem
            weakref.finalize(self, shutil.rmtree, file.parent, ignore_errors=True)
            with part.open("rb") as packed, file.open("wb") as plain:
                zstandard.ZstdDecompressor().copy_stream(packed, plain)
        except zstandard.ZstdError as error:
            self._report(part, f"damaged ({error})")
        except OSError as error:
            cause = f"cannot be unpacked in {gettempdir()} ({error.strerror})"
            raise InputError(f"{part}: {cause}; unpack it with `unzstd`, or set TMPDIR") from error
        return file

    @contextmanager
    def _salvaging(self, part: Path) -> Iterator[None]:
        try:
            yield
        except Exception as error:  # each storage format has errors of its own
            cause = " ".join(str(error).split()) or type(error).__name__
            remedy = f"`{FORMATS[format_of(part)].remedy}` may"
            if part in self._files:
                self._report(
                    part, f"read up to where it is cut short or damaged; {remedy} get more"
                )
            else:
                self._report(part, f"not a readable bag ({cause}); {remedy} repair it")

    def _report(self, part: Path, problem: str) -> None:
        """Once for a part, however often it is read."""
        if part not in self._damaged:
            self._damaged.add(part)
            self.problems.append(printable(f"{part}: {problem}"))


def _deserialise(channel: Channel, data: bytes) -> Any:
    if channel.encoding == "ros1":
        return _types_of(channel).deserialize_ros1(data, channel.kind)
    if channel.encoding != "cdr":
        raise InputError(f"its messages are serialised as {channel.encoding}, not as CDR")
    # Only metadata.yaml says that messages are compressed, but no CDR message starts like this.
    if data.startswith(zstandard.FRAME_HEADER):
        data = zstandard.ZstdDecompressor().decompressobj().decompress(data)
    # The standard types are the same in every release of ROS 2, and old bags define none.
    types = TYPES if channel.kind in TYPES.types else _types_of(channel)
    return types.deserialize_cdr(data, channel.kind)


@lru_cache
def _types_of(channel: Channel) -> Any:
    """From the definition in the bag, which is parsed only once a message is wanted."""
    store, sections = get_typestore(Stores.EMPTY), channel.definition.split(_IDL_SECTION)[1:]
    types = {} if sections else get_types_from_msg(channel.definition, channel.kind)
    for section in sections:
        types |= get_types_from_idl(section.partition("\n")[2])
    store.register(types)
    return store
