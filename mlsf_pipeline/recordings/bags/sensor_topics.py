"""Finds the sensors among the topics of a bag or a live graph, by type."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import takewhile
from typing import Any

from calibration.discovery.reports import CameraReport, Reports
from calibration.further_lidar import MAIN
from calibration.poses import TransformTree
from calibration.rig import Rig
from mlsf_core import limits
from mlsf_core.decoding.images import decode_image
from mlsf_core.decoding.messages import decode_scan, motion_frame
from mlsf_core.errors import InputError, naming

# A cloud in one of these frames has been merged or mapped from the others.
_DERIVED = re.compile(r"/?(base_\w+|odom|map|world)")
_CLOUD_WORDS = re.compile(r"(?i)mlsf|lidar|sensing|points?|cloud|pointcloud2?|raw")


def lidar_topics(
    offered: Sequence[str],
    named: Sequence[str],
    rig: Rig | None,
    first_clouds: Callable[[], Mapping[str, Any]],
) -> dict[str, str]:
    """The topic of each LiDAR by its name. `first_clouds` reads a message of each `offered` one."""
    if rig:
        return _of_rig(offered, named, list(rig.lidar_topics))
    topics = named or (offered if len(offered) < 2 else _by_size(offered, first_clouds()))
    limits.LIDARS.check(len(topics))
    names = [MAIN, *map(lidar_name, topics[1:])]
    unique = (name if names.index(name) == k else f"{name}_{k}" for k, name in enumerate(names))
    return dict(zip(unique, topics, strict=False))


def lidar_name(topic: str) -> str:
    """Such as `left` for /lidar/left/points_raw."""
    words = re.findall(r"[A-Za-z0-9]+", topic)
    name = "_".join(word for word in words if not _CLOUD_WORDS.fullmatch(word))
    return name if name[:1].isalpha() else f"lidar_{name}".rstrip("_")


def _of_rig(offered: Sequence[str], named: Sequence[str], names: list[str]) -> dict[str, str]:
    if len(named) > 1:
        if len(named) != len(names):
            counts = f"{len(named)} topics for the rig's {len(names)} LiDARs"
            raise InputError(f"--points: {counts}; list the others under more_lidars")
        return dict(zip(names, named, strict=True))
    further = {lidar_name(topic): topic for topic in offered if topic not in named}
    further = {name: further[name] for name in names[1:] if name in further}
    rest = named or [topic for topic in offered if topic not in further.values()]
    if len(rest) > 1:
        raise _ambiguous(offered)
    return dict(zip([MAIN], rest, strict=False)) | further


def _by_size(offered: Sequence[str], clouds: Mapping[str, Any]) -> list[str]:
    """The densest comes first. Clouds that share a frame are one LiDAR's, raw and filtered."""
    frames = [cloud.header.frame_id for cloud in clouds.values()]
    if len(set(frames)) < max(len(frames), 1) or any(map(_DERIVED.fullmatch, frames)):
        raise _ambiguous(offered)
    return sorted(clouds, key=lambda topic: -clouds[topic].width * clouds[topic].height)


def _ambiguous(offered: Sequence[str]) -> InputError:
    listed = ", ".join(offered)
    return InputError(f"several topics hold point clouds; choose with --points: {listed}")


CLOUD = "sensor_msgs/msg/PointCloud2"
IMAGES = ("sensor_msgs/msg/Image", "sensor_msgs/msg/CompressedImage")
CAMERA_INFO = "sensor_msgs/msg/CameraInfo"
TRANSFORMS = ("tf2_msgs/msg/TFMessage", "tf/msg/tfMessage")
# In order of preference: the last knows no speed.
MOTIONS = ("geometry_msgs/msg/TwistStamped", "nav_msgs/msg/Odometry", "sensor_msgs/msg/Imu")
COVARIANT_TWIST = "geometry_msgs/msg/TwistWithCovarianceStamped"
EGO_INPUTS = {MOTIONS[0]: "twist", MOTIONS[1]: "odom", COVARIANT_TWIST: "twist", MOTIONS[2]: "imu"}
"""Every type of ego motion in order of preference, with the nodes' input that takes it."""

# Images that are no camera's: depth, a LiDAR's panoramas, and our own drawings.
_NOT_A_CAMERA = re.compile(
    r"(?i)depth|disparity|annotated|(range|signal|reflec|nearir|intensity|noise)_image"
)
_NOT_A_LIDAR = re.compile(r"(?i)depth|radar")
# Commands and plans have the types of measurements.
_NOT_MEASURED = re.compile(r"cmd|command|setpoint")
_IMAGE_WORDS = re.compile(r"image(_raw|_rect|_color|_mono|_rect_color)?|compressed")
_KITTI_CAMERAS = {
    ("color", "left"): "image_02",
    ("color", "right"): "image_03",
    ("gray", "left"): "image_00",
    ("gray", "right"): "image_01",
}


@dataclass(frozen=True)
class Choices:
    """The topics that the user has named. Whatever is empty is found by type."""

    points: str = ""
    images: tuple[str, ...] = ()
    ego: str = ""

    @classmethod
    def of(cls, points: str, images: str, ego: str) -> "Choices":
        """`images` is a list with commas."""
        return cls(points, tuple(images.replace(",", " ").split()), ego)


class SensorTopics:
    def __init__(
        self,
        types: Mapping[str, str],
        choices: Choices,
        rig: Rig | None = None,
        first_messages: Callable[[list[str]], Mapping[str, Any]] = lambda topics: {},
    ) -> None:
        """`types` gives each topic's message type. The other two tell several LiDARs apart."""
        self._types, self._choices = dict(sorted(types.items())), choices
        clouds = self._measured(CLOUD)
        clouds = [topic for topic in clouds if not _NOT_A_LIDAR.search(topic)] or clouds
        named = [self._named(name, [CLOUD]) for name in choices.points.replace(",", " ").split()]
        self.lidars = lidar_topics(clouds, named, rig, partial(first_messages, clouds))
        """The topic of each, by its name."""
        self.points = self.lidars.get(MAIN, "")
        self.ego = self._one(list(EGO_INPUTS), choices.ego, "ego motion", "ego")
        self.ego_sources = self._ego_sources()
        """`ego` and the topics that may stand in for it, or add its yaw rate."""
        self.images = [self._named(name, IMAGES) for name in choices.images] or [
            topic for topic in self._of_type(IMAGES) if not _NOT_A_CAMERA.search(topic)
        ]
        self.transforms = [t for t in self._of_type(TRANSFORMS) if t.endswith("tf_static")]
        if not self.points and not self.images:
            raise InputError("holds no PointCloud2, Image or CompressedImage")

    def cameras(self) -> dict[str, str]:
        """The image topic of each camera, by a name made of that topic."""
        if self._choices.images:
            topics = self.images
        else:  # of one camera's several topics, the last stays
            topics = sorted(self.images, key=lambda t: ("rect" in t, self._types[t] == IMAGES[0]))
        found = {camera_name(topic): topic for topic in topics}
        order = [*_KITTI_CAMERAS.values(), *sorted(found)]
        names = found if self._choices.images else sorted(found, key=order.index)
        return {name: found[name] for name in names}

    def image_of(self, cameras: Sequence[str]) -> dict[str, str]:
        """The image topic for each camera of a rig. A recording without images has none."""
        if not self.images:
            return {}
        own = self.cameras()
        if self._choices.images and not own.keys() >= set(cameras):
            if len(self.images) != len(cameras):
                raise InputError(f"--image: {len(self.images)} topics for {len(cameras)} cameras")
            return dict(zip(cameras, self.images, strict=True))
        topics = {}
        for camera in cameras:
            named = [t for name, t in own.items() if camera in (name, *t.split("/"))]
            if len(candidates := named or list(own.values())) > 1 or (not named and cameras[1:]):
                listed = ", ".join(candidates)
                raise InputError(f"which images are '{camera}'? Choose with --image from {listed}")
            topics[camera] = candidates[0]
        return topics

    def info_of(self, image: str) -> str | None:
        """The CameraInfo topic that lies nearest to an image topic."""

        def kinship(topic: str, other: str) -> int:
            parts = zip(topic.split("/")[:-1], other.split("/"), strict=False)
            return len(list(takewhile(lambda pair: pair[0] == pair[1], parts)))

        infos = self._of_type([CAMERA_INFO])
        best = max(infos, key=lambda info: (kinship(info, image), -len(info)), default=None)
        claimed = best and any(kinship(best, other) > kinship(best, image) for other in self.images)
        return None if claimed else best

    def as_inputs(self, cameras: Sequence[str]) -> dict[str, str]:
        """These topics, by the names that the nodes know their inputs by."""
        inputs = {"points" if n == MAIN else f"{n}/points": t for n, t in self.lidars.items()}
        for camera, image in self.image_of(cameras).items():
            inputs |= {f"{camera}/image": image, f"{camera}/camera_info": self.info_of(image) or ""}
        inputs |= {EGO_INPUTS[self._types[topic]]: topic for topic in reversed(self.ego_sources)}
        return {name: topic for name, topic in inputs.items() if topic}

    def for_rig(self) -> list[str]:
        """The topics of which `reports` wants a message."""
        images = list(self.cameras().values())
        infos = map(self.info_of, images)
        topics = (*self.lidars.values(), *images, *infos, *self.ego_sources, *self.transforms)
        return [topic for topic in topics if topic]

    @staticmethod
    def is_usable(message: Any) -> bool:
        """Drivers often start with an empty or broken scan or image."""
        try:
            if hasattr(message, "fields"):
                return bool(len(decode_scan(message)))
            if hasattr(message, "data"):
                decode_image(message)
        except InputError:
            return False
        return message is not None

    def reports(self, messages: Mapping[str, Any], transforms: Sequence[Any]) -> Reports:
        """From one message of each topic, and all TransformStamped."""
        cameras = []
        for name, topic in self.cameras().items():
            if image := messages.get(topic):
                with naming(topic):
                    height, width = decode_image(image).shape[:2]
                info = messages.get(self.info_of(topic) or "")
                frame = image.header.frame_id
                cameras.append(CameraReport(name, topic, frame, (width, height), info))
        frame, scan = "", None
        if cloud := messages.get(self.points):
            with naming(self.points):
                frame, scan = cloud.header.frame_id, decode_scan(cloud)
        if scan is None and not cameras:
            raise InputError("no scan and no image could be read")
        motions = [motion_frame(messages[topic]) for topic in self.ego_sources if topic in messages]
        heard = {n: messages[t] for n, t in self.lidars.items() if n != MAIN and t in messages}
        lidars = {name: cloud.header.frame_id for name, cloud in heard.items()}
        return Reports(frame, scan, cameras, motions, TransformTree(transforms), lidars)

    def _ego_sources(self) -> list[str]:
        """Of a type with several topics, none is guessed at. A named topic only gains a gyro."""
        kinds = MOTIONS[2:] if self._choices.ego else EGO_INPUTS
        others = [topics[0] for kind in kinds if len(topics := self._measured(kind)) == 1]
        return list(dict.fromkeys([self.ego, *others])) if self.ego else []

    def _measured(self, kind: str) -> list[str]:
        return [topic for topic in self._of_type([kind]) if not _NOT_MEASURED.search(topic)]

    def _of_type(self, types: Sequence[str]) -> list[str]:
        return [topic for topic, kind in self._types.items() if kind in types]

    def _named(self, name: str, types: Sequence[str]) -> str:
        topics = self._of_type(types)
        for topic in topics:
            if topic.lstrip("/") == name.lstrip("/"):
                return topic
        kind = types[0].rpartition("/")[2]
        raise InputError(f"no {kind} on '{name}' (there is {', '.join(topics) or 'none'})")

    def _one(self, types: Sequence[str], name: str, content: str, option: str) -> str:
        if name:
            return self._named(name, types)
        for kind in types:
            topics = self._measured(kind)
            if len(topics) > 1:
                listed = ", ".join(topics)
                raise InputError(f"several topics hold {content}; choose with --{option}: {listed}")
            if topics:
                return topics[0]
        return ""


def camera_name(topic: str) -> str:
    """Such as front_left for /front/left/image_raw. KITTI's cameras get their folders' names."""
    words = re.findall(r"[A-Za-z0-9]+", topic)
    for parts, name in _KITTI_CAMERAS.items():
        if name in topic.split("/") or {"kitti", *parts} <= set(words):
            return name
    parts_kept = [p for p in topic.split("/") if p != "mlsf" and not _IMAGE_WORDS.fullmatch(p)]
    name = "_".join(re.findall(r"[A-Za-z0-9]+", "/".join(parts_kept)))
    return name if name[:1].isalpha() else f"camera_{name}".rstrip("_")
