"""Reads KITTI's ground truth: object labels, tracking labels and raw drives' tracklets."""

from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path
from xml.etree import ElementTree

from mlsf_core.errors import InputError
from mlsf_core.files import read_bytes, read_rows
from mlsf_core.types import NO_ID, Box, Object3D, Vector3

# A result has one more field, its score.
_LABEL_FIELDS = 15


@dataclass(frozen=True)
class KittiLabel:
    """A line of a label or result file, in KITTI's camera axes.

    The defaults of the 3D fields are KITTI's own values for "not given".
    """

    kind: str
    box: Box
    truncation: float = 0.0
    occlusion: int = 0
    height_width_length: Vector3 = (-1.0, -1.0, -1.0)
    bottom_centre: Vector3 = (-1000.0, -1000.0, -1000.0)
    rotation_y: float = -10.0
    score: float = 1.0
    id: int = NO_ID


@dataclass(frozen=True)
class Tracklet:
    """One labelled object in one frame of a raw drive, in the LiDAR's frame."""

    kind: str
    object: Object3D
    occlusion: int
    """0 visible, 1 partly hidden, 2 mostly hidden, -1 not stated."""


def read_labels(path: Path) -> list[KittiLabel]:
    """Reads a label file of the object benchmark, or a result file with its scores."""
    return [_parse(words, f"{path}: line {line}") for line, words in read_rows(path)]


def read_tracking_labels(path: Path) -> dict[int, list[KittiLabel]]:
    """Returns a tracking sequence's labels by frame number."""
    frames = defaultdict(list)
    for line, words in read_rows(path):
        where = f"{path}: line {line}"
        try:
            frame, identity = int(words[0]), int(words[1])
        except (ValueError, IndexError) as error:
            raise InputError(f"{where}: expected a frame number and an id first") from error
        frames[frame].append(_parse(words[2:], where, identity))
    return dict(frames)


def _parse(words: list[str], where: str, identity: int = NO_ID) -> KittiLabel:
    if len(words) not in (_LABEL_FIELDS, _LABEL_FIELDS + 1):
        raise InputError(f"{where}: {len(words)} fields, where a label has {_LABEL_FIELDS}")
    try:
        numbers = [float(word) for word in words[1:]]
        occlusion = int(numbers[1])
    except (ValueError, OverflowError) as error:
        raise InputError(f"{where}: {error}") from error
    left, top, right, bottom, height, width, length, x, y, z, rotation_y, *score = numbers[3:]
    return KittiLabel(
        kind=words[0],
        box=(left, top, right, bottom),
        truncation=numbers[0],
        occlusion=occlusion,
        height_width_length=(height, width, length),
        bottom_centre=(x, y, z),
        rotation_y=rotation_y,
        score=score[0] if score else 1.0,
        id=identity,
    )


def read_tracklets(path: Path) -> dict[int, list[Tracklet]]:
    """Returns the objects in a raw drive's `tracklet_labels.xml` by frame number."""
    frames = defaultdict(list)
    try:
        root = ElementTree.fromstring(read_bytes(path))
        for identity, item in enumerate(root.findall("tracklets/item")):
            kind = item.findtext("objectType", "")
            length, width, height, first = _numbers(item, "l", "w", "h", "first_frame")
            for frame, pose in enumerate(item.findall("poses/item"), start=int(first)):
                x, y, z, yaw, occlusion = _numbers(pose, "tx", "ty", "tz", "rz", "occlusion")
                box = Object3D((x, y, z + height / 2), (length, width, height), yaw, id=identity)
                frames[frame].append(Tracklet(kind, box, int(occlusion)))
    except (ElementTree.ParseError, ValueError) as error:
        raise InputError(f"{path}: not a tracklet file ({error})") from error
    return dict(frames)


def _numbers(element: ElementTree.Element, *tags: str) -> list[float]:
    return [float(element.findtext(tag, f"no <{tag}>")) for tag in tags]
