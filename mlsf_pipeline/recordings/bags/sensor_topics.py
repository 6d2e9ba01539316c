"""Decides which topics of a bag or a live graph are the LiDARs, cameras and ego motion.

Topics are found by their message types. Where that leaves a choice of LiDAR or ego motion that
cannot be made safely, the user is asked to name one.
"""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import takewhile
from typing import Any

from calibration.rig import MAIN_LIDAR, Rig
from mlsf_core import limits
from mlsf_core.errors import InputError

CLOUD = "sensor_msgs/msg/PointCloud2"
IMAGES = ("sensor_msgs/msg/Image", "sensor_msgs/msg/CompressedImage")
_CAMERA_INFO = "sensor_msgs/msg/CameraInfo"
_TRANSFORMS = ("tf2_msgs/msg/TFMessage", "tf/msg/tfMessage")
_IMU = "sensor_msgs/msg/Imu"
EGO_INPUTS = {
    "geometry_msgs/msg/TwistStamped": "twist",
    "nav_msgs/msg/Odometry": "odom",
    "geometry_msgs/msg/TwistWithCovarianceStamped": "twist",
    _IMU: "imu",
}
"""The nodes' input for each type of ego motion, in order of preference. An IMU gives no speed."""

# Images that do not come from a camera: depth maps, a LiDAR's panoramas and our own drawings.
_NOT_A_CAMERA = re.compile(
    r"(?i)depth|disparity|annotated|(range|signal|reflec|nearir|intensity|noise)_image"
)
_NOT_A_LIDAR = re.compile(r"(?i)depth|radar")
# Commands and set points use the same message types as measurements.
_NOT_MEASURED = re.compile(r"cmd|command|setpoint")
# A cloud in one of these frames is no single LiDAR's: it was merged or mapped from others.
_MERGED_CLOUD_FRAME = re.compile(r"/?(base_\w+|odom|map|world)")
# These words do not tell one sensor from another, so they are dropped from a sensor's name.
_CLOUD_WORDS = re.compile(r"(?i)mlsf|lidar|sensing|points?|cloud|pointcloud2?|raw")
_IMAGE_WORDS = re.compile(r"image(_raw|_rect|_color|_mono|_rect_color)?|compressed")
_KITTI_CAMERAS = {
    ("color", "left"): "image_02",
    ("color", "right"): "image_03",
    ("gray", "left"): "image_00",
    ("gray", "right"): "image_01",
}


@dataclass(frozen=True)
class TopicChoices:
    """The topics that the user has named. An empty one is found by its message type."""

    points: str = ""
    images: tuple[str, ...] = ()
    ego: str = ""

    @classmethod
    def of(cls, points: str, images: str, ego: str) -> "TopicChoices":
        """Takes the options as they are typed, with `images` as a comma-separated list."""
        return cls(points, tuple(images.replace(",", " ").split()), ego)


class SensorTopics:
    """The topic of each sensor."""

    def __init__(
        self,
        types: Mapping[str, str],
        choices: TopicChoices,
        rig: Rig | None = None,
        first_messages: Callable[[list[str]], Mapping[str, Any]] = lambda topics: {},
    ) -> None:
        """`types` gives each topic's message type.

        Several LiDARs are told apart by the names in `rig`, or else by their clouds, which
        `first_messages` reads from the given topics.
        """
        self._types, self._choices = dict(sorted(types.items())), choices
        clouds = self._measured(CLOUD)
        clouds = [topic for topic in clouds if not _NOT_A_LIDAR.search(topic)] or clouds
        named = [self._named(name, [CLOUD]) for name in choices.points.replace(",", " ").split()]
        self.lidars = _lidar_topics(clouds, named, rig, partial(first_messages, clouds))
        """Each LiDAR's topic, by the LiDAR's name."""
        self.points = self.lidars.get(MAIN_LIDAR, "")
        """The main LiDAR's topic, or empty if there is none."""
        self.ego = self._ego_topic()
        self.ego_sources = self._ego_sources()
        """`ego`, then the topics that can replace it or supply its yaw rate."""
        self.images = [self._named(name, IMAGES) for name in choices.images] or [
            topic for topic in self._of_type(IMAGES) if not _NOT_A_CAMERA.search(topic)
        ]
        transforms = self._of_type(_TRANSFORMS)
        self.tf_static = [topic for topic in transforms if topic.endswith("tf_static")]
        self.tf = [topic for topic in types if topic in transforms and topic not in self.tf_static]
        if not self.points and not self.images:
            raise InputError("holds no PointCloud2, Image or CompressedImage")

    def cameras(self) -> dict[str, str]:
        """Returns each camera's image topic, by a camera name that is derived from the topic."""
        if self._choices.images:
            topics = self.images
        else:  # a camera's last topic wins, so rectified and then uncompressed ones are preferred
            topics = sorted(self.images, key=lambda t: ("rect" in t, self._types[t] == IMAGES[0]))
        found = {camera_name(topic): topic for topic in topics}
        order = [*_KITTI_CAMERAS.values(), *sorted(found)]
        names = found if self._choices.images else sorted(found, key=order.index)
        return {name: found[name] for name in names}

    def image_topics(self, cameras: Sequence[str]) -> dict[str, str]:
        """Returns the topic for each of a rig's cameras, or nothing if there are no images."""
        if not self.images:
            return {}
        found = self.cameras()
        if self._choices.images and not found.keys() >= set(cameras):
            if len(self.images) != len(cameras):
                raise InputError(f"--image: {len(self.images)} topics for {len(cameras)} cameras")
            return dict(zip(cameras, self.images, strict=True))
        topics = {}
        for camera in cameras:
            named = [t for name, t in found.items() if camera in (name, *t.split("/"))]
            if len(candidates := named or list(found.values())) > 1 or (not named and cameras[1:]):
                listed = ", ".join(candidates)
                raise InputError(f"which images are '{camera}'? Choose with --image from {listed}")
            topics[camera] = candidates[0]
        return topics

    def info_topic(self, image: str) -> str | None:
        """Returns the CameraInfo topic nearest by namespace, unless another camera is nearer."""

        def shared_depth(topic: str, other: str) -> int:
            parts = zip(topic.split("/")[:-1], other.split("/"), strict=False)
            return len(list(takewhile(lambda pair: pair[0] == pair[1], parts)))

        infos = self._of_type([_CAMERA_INFO])
        best = max(infos, key=lambda info: (shared_depth(info, image), -len(info)), default=None)
        is_another_cameras = best and any(
            shared_depth(best, other) > shared_depth(best, image) for other in self.images
        )
        return None if is_another_cameras else best

    def as_inputs(self, cameras: Sequence[str]) -> dict[str, str]:
        """Returns the chosen topics, by the names of the nodes' inputs."""
        inputs = {"points" if n == MAIN_LIDAR else f"{n}/points": t for n, t in self.lidars.items()}
        for camera, image in self.image_topics(cameras).items():
            inputs |= {
                f"{camera}/image": image,
                f"{camera}/camera_info": self.info_topic(image) or "",
            }
        inputs |= {EGO_INPUTS[self._types[topic]]: topic for topic in reversed(self.ego_sources)}
        return {name: topic for name, topic in inputs.items() if topic}

    def _ego_sources(self) -> list[str]:
        """Adds to `ego` each type's topic, if the type has exactly one.

        A topic that the user named is never replaced, so only an IMU is added to it.
        """
        kinds = [_IMU] if self._choices.ego else EGO_INPUTS
        others = [topics[0] for kind in kinds if len(topics := self._measured(kind)) == 1]
        return list(dict.fromkeys([self.ego, *others])) if self.ego else []

    def _measured(self, kind: str) -> list[str]:
        return [topic for topic in self._of_type([kind]) if not _NOT_MEASURED.search(topic)]

    def _of_type(self, types: Sequence[str]) -> list[str]:
        return [topic for topic, kind in self._types.items() if kind in types]

    def _named(self, name: str, types: Sequence[str]) -> str:
        """Returns the topic that the user means by `name`, with or without a leading slash."""
        topics = self._of_type(types)
        for topic in topics:
            if topic.lstrip("/") == name.lstrip("/"):
                return topic
        kind = types[0].rpartition("/")[2]
        raise InputError(f"no {kind} on '{name}' (there is {', '.join(topics) or 'none'})")

    def _ego_topic(self) -> str:
        """Returns the topic that the user named, else the only one of the most preferred type."""
        if self._choices.ego:
            return self._named(self._choices.ego, list(EGO_INPUTS))
        for kind in EGO_INPUTS:
            topics = self._measured(kind)
            if len(topics) > 1:
                listed = ", ".join(topics)
                raise InputError(f"several topics hold ego motion; choose with --ego: {listed}")
            if topics:
                return topics[0]
        return ""


def camera_name(topic: str) -> str:
    """Returns `front_left` for /front/left/image_raw. KITTI's cameras get their folders' names."""
    words = re.findall(r"[A-Za-z0-9]+", topic)
    for parts, name in _KITTI_CAMERAS.items():
        if name in topic.split("/") or {"kitti", *parts} <= set(words):
            return name
    parts_kept = [p for p in topic.split("/") if p != "mlsf" and not _IMAGE_WORDS.fullmatch(p)]
    name = "_".join(re.findall(r"[A-Za-z0-9]+", "/".join(parts_kept)))
    return name if name[:1].isalpha() else f"camera_{name}".rstrip("_")


def _lidar_topics(
    offered: Sequence[str],
    named: Sequence[str],
    rig: Rig | None,
    first_clouds: Callable[[], Mapping[str, Any]],
) -> dict[str, str]:
    """Returns each LiDAR's topic, by the LiDAR's name.

    `offered` are the candidate topics, and `named` those that the user chose. `first_clouds` reads
    one message from each candidate.
    """
    if rig:
        return _match_to_rig(offered, named, list(rig.lidar_topics))
    topics = named or (offered if len(offered) < 2 else _densest_first(offered, first_clouds()))
    limits.LIDARS.check(len(topics))
    names = [MAIN_LIDAR, *map(lidar_name, topics[1:])]
    unique = (name if names.index(name) == k else f"{name}_{k}" for k, name in enumerate(names))
    return dict(zip(unique, topics, strict=False))


def lidar_name(topic: str) -> str:
    """Returns `left` for /lidar/left/points_raw."""
    words = re.findall(r"[A-Za-z0-9]+", topic)
    name = "_".join(word for word in words if not _CLOUD_WORDS.fullmatch(word))
    return name if name[:1].isalpha() else f"lidar_{name}".rstrip("_")


def _match_to_rig(offered: Sequence[str], named: Sequence[str], names: list[str]) -> dict[str, str]:
    """Assigns topics to a rig's LiDARs: in order if several are named, and else by their names."""
    if len(named) > 1:
        if len(named) != len(names):
            counts = f"{len(named)} topics for the rig's {len(names)} LiDARs"
            raise InputError(f"--points: {counts}; list the others under more_lidars")
        return dict(zip(names, named, strict=True))
    further = {lidar_name(topic): topic for topic in offered if topic not in named}
    further = {name: further[name] for name in names[1:] if name in further}
    rest = named or [topic for topic in offered if topic not in further.values()]
    if len(rest) > 1:
        raise _ambiguous_clouds(offered)
    return dict(zip([MAIN_LIDAR], rest, strict=False)) | further


def _densest_first(offered: Sequence[str], clouds: Mapping[str, Any]) -> list[str]:
    """Sorts the topics by their number of points, so that the densest is the main LiDAR.

    Clouds that share a frame are probably one LiDAR's, raw and filtered, and a merged cloud repeats
    the others. In both cases the user has to choose.
    """
    frames = [cloud.header.frame_id for cloud in clouds.values()]
    if len(set(frames)) < max(len(frames), 1) or any(map(_MERGED_CLOUD_FRAME.fullmatch, frames)):
        raise _ambiguous_clouds(offered)
    return sorted(clouds, key=lambda topic: -clouds[topic].width * clouds[topic].height)


def _ambiguous_clouds(offered: Sequence[str]) -> InputError:
    listed = ", ".join(offered)
    return InputError(f"several topics hold point clouds; choose with --points: {listed}")
