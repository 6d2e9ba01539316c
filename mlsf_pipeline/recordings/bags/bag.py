"""Pairs the ROS messages of a bag, or of the running drivers, into frames."""

from collections.abc import Iterator, Sequence
from functools import cache, partial
from typing import Any

from calibration.discovery.reports import Note
from calibration.rig import MAIN_LIDAR, Rig
from mlsf_core.decoding.images import decode_image
from mlsf_core.decoding.messages import decode_scan, stamp_of
from mlsf_core.errors import InputError, errors_from, printable
from mlsf_core.mount import Mount
from mlsf_core.pairing.clocks import Clocks
from mlsf_core.pairing.ego_sources import EgoSources
from mlsf_core.pairing.frame_clock import FrameClock
from mlsf_core.pairing.sweeps import Sweeps
from mlsf_core.pairing.synchroniser import Bundle, Synchroniser, SyncSettings
from mlsf_core.types import SECOND, Cloud, Frame, Image
from mlsf_pipeline.recordings.bags.sensor_topics import SensorTopics, TopicChoices
from mlsf_pipeline.recordings.bags.storage import Storage, StoredMessage
from mlsf_pipeline.recordings.bags.survey import check_rig, first_messages, survey_rig
from mlsf_pipeline.recordings.recording import Recording

# Names of the synchroniser's streams. A camera's stream has the camera's name, and the slashes
# keep these two from colliding with one. A LiDAR's name is appended to the first.
_SCAN, _EGO = "/scan/", "/ego"


class Bag(Recording):
    """A recording made of a `Storage`'s messages, which are paired as the live nodes pair them."""

    def __init__(
        self,
        storage: Storage,
        settings: SyncSettings,
        choices: TopicChoices,
        rig: Rig | None,
        note: Note,
    ) -> None:
        """If `rig` is None, the rig is worked out from the messages."""
        self.problems = storage.problems
        self._skipped_stamps = range(0)
        self._storage, self._name = storage, storage.name
        self._settings, self._note = settings, note
        with errors_from(self._name):
            self.topics = SensorTopics(
                storage.types, choices, rig, partial(first_messages, storage)
            )
        self._rig = rig or survey_rig(storage, self.topics, note)
        if rig:
            check_rig(storage, self.topics, rig, note)

    def __len__(self) -> int:
        return self._storage.counts[self.topics.points or self.topics.images[0]]

    def rig(self) -> Rig:
        return self._rig

    def skip_decoding(self, stamps: range) -> None:
        self._skipped_stamps = stamps

    def frames(self, cameras: Sequence[str]) -> Iterator[Frame]:
        ego, noted_sources = (
            EgoSources(self.topics.ego_sources, self._rig.motion_frames),
            set[str](),
        )
        clock = FrameClock()
        for number, bundle in enumerate(self._bundles(cameras, ego)):
            where = f"{self._name}: frame {number}"
            motion, age = ego.at(bundle.stamp), clock.age(bundle.stamp, bundle.arrival)
            if len(self.topics.ego_sources) > 1 and motion.source not in {"", *noted_sources}:
                noted_sources.add(motion.source)
                offered = ", ".join(self.topics.ego_sources)
                self._note(f"ego motion is from {motion.source}; --ego chooses among {offered}")
            scans, images = (
                ({}, {}) if bundle.stamp in self._skipped_stamps else self._decode(bundle, where)
            )
            main = scans.pop(MAIN_LIDAR).points if MAIN_LIDAR in scans else None
            yield Frame(number, bundle.stamp, main, images, motion, age, scans)

    def _bundles(self, cameras: Sequence[str], ego: EgoSources) -> Iterator[Bundle]:
        """Yields each frame's messages, with the recorded times of receipt as the clock."""
        with errors_from(self._name):
            topics = {_SCAN + name: topic for name, topic in self.topics.lidars.items()}
            topics |= self.topics.image_topics(cameras)
        if not (sensor_streams := [stream for stream, topic in topics.items() if topic]):
            raise InputError(f"{self._name}: holds no PointCloud2")
        topics[_EGO] = self.topics.ego
        streams = {topic: stream for stream, topic in topics.items() if topic}
        streams |= dict.fromkeys(self.topics.ego_sources, _EGO)
        synchroniser = Synchroniser(sensor_streams, [_EGO] if topics[_EGO] else [], self._settings)
        mounts = {MAIN_LIDAR: self._rig.mount, **{e.name: e.mount for e in self._rig.more_lidars}}
        sweeps = {t: Sweeps(mounts.get(n, Mount()).rotation) for n, t in self.topics.lidars.items()}
        note = cache(self._note)  # so that no note is repeated
        noted_offsets: set[str] = set()
        clocks = Clocks(self._settings.clocks)
        absolute_topics = (f"/{topic.lstrip('/')}" for topic in self._storage.types)
        for unknown in set(clocks.topics).difference(absolute_topics):
            note(f"sync.clocks: there is no topic {unknown}")

        def note_timing() -> None:
            for stream in synchroniser.offsets.keys() - noted_offsets:
                noted_offsets.add(stream)
                note(f"{topics[stream]}: {synchroniser.describe_offset(stream, topics[stream])}")
            for stream in synchroniser.late:
                note(f"{topics[stream]}: {synchroniser.describe_lateness()}")

        for stored in self._read(list(streams)):
            yield from synchroniser.ready(now := stored.received / SECOND)
            if (message := self._load(stored)) is None:
                continue
            clocks.correct(stored.topic, message, stored.received)
            if not stamp_of(message):
                note(f"{stored.topic}: has no stamps, so the times of receipt are used")
                stamp = message.header.stamp
                stamp.sec, stamp.nanosec = divmod(stored.received, SECOND)
            if stored.topic in sweeps and (message := sweeps[stored.topic].add(message)) is None:
                continue  # the rest of the LiDAR's turn is still to come
            if streams[stored.topic] != _EGO or self._add_ego(ego, stored.topic, message, now):
                synchroniser.add(streams[stored.topic], stamp_of(message), message, now)
            note_timing()
        yield from synchroniser.flush()
        note_timing()

    def _add_ego(self, ego: EgoSources, topic: str, message: Any, now: float) -> bool:
        """Gives the message to `ego`. Returns whether frames should wait for its source."""
        try:
            return ego.add(topic, message, now)
        except InputError as error:
            self.problems.append(f"{self._name}: {topic}: {error}")
            return False

    def _read(self, topics: list[str]) -> Iterator[StoredMessage]:
        """Yields messages until the storage fails, which is then listed in `problems`."""
        try:
            yield from self._storage.messages(topics)
        except InputError as error:
            self.problems.append(str(error))

    def _load(self, stored: StoredMessage) -> Any:
        """Deserialises a message. One that fails is listed in `problems`, and gives None."""
        try:
            return stored.load()
        except InputError as error:
            self.problems.append(f"{stored.topic}: {error}")
            return None
        except Exception as error:
            self.problems.append(printable(f"{self._name}: {stored.topic}: damaged ({error})"))
            return None

    def _decode(self, bundle: Bundle, where: str) -> tuple[dict[str, Cloud], dict[str, Image]]:
        """Decodes scans and images. As in the live nodes, an unusable one is left out."""
        scans, images = {}, {}
        for stream, message in bundle.messages.items():
            name = stream.removeprefix(_SCAN)
            try:
                if name != stream:
                    scans[name] = Cloud(stamp_of(message), decode_scan(message))
                elif stream != _EGO:
                    images[name] = Image(stamp_of(message), decode_image(message))
            except InputError as error:
                self.problems.append(f"{where}: {'' if name == MAIN_LIDAR else f'{name}: '}{error}")
        return scans, images
