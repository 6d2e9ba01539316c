"""Turns a raw drive's tracklets or tracking labels into objects that compare with our tracks."""

from collections import defaultdict
from dataclasses import dataclass, replace
from math import cos, sin
from pathlib import Path

import numpy as np

from calibration.camera import Camera
from calibration.kitti import read_label_frame
from mlsf_core.errors import InputError
from mlsf_core.geometry import box_area, corners, rotation_2d
from mlsf_core.types import (
    CAR,
    CYCLIST,
    PEDESTRIAN,
    SECOND,
    UNKNOWN,
    Array,
    EgoMotion,
    Object3D,
    Stamp,
)
from mlsf_pipeline.recordings.kitti.drive import KittiDrive
from mlsf_pipeline.recordings.kitti.labels import (
    KittiLabel,
    Tracklet,
    read_tracking_labels,
    read_tracklets,
)

LABEL_OF_KIND = {
    "Car": CAR,
    "Van": CAR,
    "Truck": "truck",
    "Pedestrian": PEDESTRIAN,
    "Cyclist": CYCLIST,
}
# KITTI's occlusion levels for fully visible and for partly hidden objects.
_VISIBLE = (0, 1)
# Labelled positions jitter by decimetres, so a velocity is fitted to those within this time of the
# frame, s.
_VELOCITY_WINDOW = 0.45


@dataclass(frozen=True)
class Truth:
    """One labelled object in one frame."""

    object: Object3D
    """Its label is `unknown` for a kind that mlsf has no class for, such as a tram."""
    visible: bool = True
    """Whether it is at most partly hidden."""
    has_velocity: bool = True
    """False if it is labelled in too few frames to fit a velocity."""


@dataclass(frozen=True)
class LabelledFrame:
    stamp: Stamp
    truths: tuple[Truth, ...]
    image_labels: tuple[KittiLabel, ...]
    """The 2D labels in the main camera's view, for KITTI's own scores. Truncation is 0 to 1."""


def read_ground_truth(drive: KittiDrive, labels: Path | None = None) -> dict[int, LabelledFrame]:
    """Returns the drive's labelled frames by number.

    `labels` is a tracklet or tracking file, and by default the drive's own `tracklet_labels.xml`.
    """
    path = labels or drive.folder / "tracklet_labels.xml"
    if labels is None and not path.exists():
        raise InputError(f"{path}: no such file; name the drive's tracking labels with --labels")
    camera = drive.rig().main_camera
    if path.suffix.lower() == ".xml":
        boxes = read_tracklets(path)
        image_labels = {
            n: [k for t in ts if (k := _projected(t, camera))] for n, ts in boxes.items()
        }
    else:
        image_labels, boxes = _from_tracking(path, drive, camera)
    if not boxes:
        raise InputError(f"{path}: holds no labels")
    motion = {frame.number: (frame.stamp, frame.ego) for frame in drive.frames(())}
    velocities = _velocities(boxes, motion)
    return {
        number: LabelledFrame(
            stamp,
            tuple(_truth(t, velocities.get((t.object.id, number))) for t in boxes.get(number, [])),
            tuple(image_labels.get(number, [])),
        )
        for number, (stamp, _) in motion.items()
    }


def _truth(tracklet: Tracklet, velocity: Array | None) -> Truth:
    vx, vy = (0.0, 0.0) if velocity is None else velocity.tolist()
    label = LABEL_OF_KIND.get(tracklet.kind, UNKNOWN)
    item = replace(tracklet.object, label=label, velocity=(vx, vy))
    return Truth(item, tracklet.occlusion in _VISIBLE, velocity is not None)


def _projected(tracklet: Tracklet, camera: Camera) -> KittiLabel | None:
    """Returns the 2D label of a 3D one, or None if the camera does not see it."""
    box = camera.project_box(corners(tracklet.object))
    if box is None:
        return None
    whole = np.ptp(camera.project_edges(corners(tracklet.object)).reshape(-1, 2), axis=0).prod()
    truncation = max(0.0, float(1 - box_area(box)[0] / whole))
    occlusion = tracklet.occlusion if tracklet.occlusion >= 0 else 3  # KITTI's "unknown"
    kind = tracklet.kind.replace("Person (sitting)", "Person_sitting")
    return KittiLabel(kind, box, round(truncation, 6), occlusion, id=tracklet.object.id)


def _from_tracking(
    path: Path, drive: KittiDrive, camera: Camera
) -> tuple[dict[int, list[KittiLabel]], dict[int, list[Tracklet]]]:
    """Reads tracking labels, as 2D labels and as boxes in the LiDAR's frame, by frame number.

    The file states truncation only as a level, so its share is measured from the projected box.
    """
    to_lidar = np.linalg.inv(read_label_frame(drive.calibration_folder))
    image_labels, boxes = defaultdict(list), defaultdict(list)
    for number, labels in read_tracking_labels(path).items():
        for label in labels:
            if label.kind != "DontCare":
                boxes[number].append(_in_lidar_frame(label, to_lidar))
                seen = _projected(boxes[number][-1], camera) if label.truncation else label
                label = replace(label, truncation=seen.truncation if seen else 1.0)
            image_labels[number].append(label)
    return image_labels, boxes


def _in_lidar_frame(label: KittiLabel, to_lidar: Array) -> Tracklet:
    height, width, length = label.height_width_length
    x, y, z, _ = (to_lidar @ (*label.bottom_centre, 1.0)).tolist()
    ahead = to_lidar[:2, :3] @ (cos(label.rotation_y), 0.0, -sin(label.rotation_y))
    yaw = float(np.arctan2(ahead[1], ahead[0]))
    box = Object3D((x, y, z + height / 2), (length, width, height), yaw, id=label.id)
    return Tracklet(label.kind, box, label.occlusion)


def _velocities(
    boxes: dict[int, list[Tracklet]], motion: dict[int, tuple[Stamp, EgoMotion]]
) -> dict[tuple[int, int], Array]:
    """Fits each object's velocity, by its id and the frame number.

    Like a track's, the velocity is over the ground wherever the ego speed is known.
    """
    paths: dict[int, list[tuple[int, float, float, float, float]]] = defaultdict(list)
    for number, (time, yaw, origin) in _dead_reckoned(motion).items():
        for tracklet in boxes.get(number, []):
            x, y = origin + rotation_2d(yaw) @ tracklet.object.position[:2]
            paths[tracklet.object.id].append((number, time, yaw, x, y))
    velocities = {}
    for identity, rows in paths.items():
        path = np.array(rows)
        for number, time, yaw, *_ in rows:
            near = path[np.abs(path[:, 1] - time) <= _VELOCITY_WINDOW]
            if len(np.unique(near[:, 1])) > 2:
                slope = np.polyfit(near[:, 1] - time, near[:, 3:], 1)[0]
                velocities[identity, number] = rotation_2d(-yaw) @ slope
    return velocities


def _dead_reckoned(
    motion: dict[int, tuple[Stamp, EgoMotion]],
) -> dict[int, tuple[float, float, Array]]:
    """Returns each frame's time, and the LiDAR's yaw and position, relative to the first frame."""
    poses = {}
    time, yaw, origin = 0.0, 0.0, np.zeros(2)
    frames = list(motion.values())
    for number, (stamp, ego), (before, earlier) in zip(
        motion, frames, frames[:1] + frames, strict=False
    ):
        step = (stamp - before) / SECOND
        turn = (ego.yaw_rate + earlier.yaw_rate) / 2 * step
        velocity = np.add(ego.velocity or (0.0, 0.0), earlier.velocity or (0.0, 0.0)) / 2
        origin = origin + rotation_2d(yaw + turn / 2) @ velocity * step
        time, yaw = time + step, yaw + turn
        poses[number] = (time, yaw, origin)
    return poses
