"""3D detections in AB3DMOT's layout, and results for KITTI's tracking benchmark.

KITTI's camera axes stop here: objects are in the LiDAR's frame.
"""

from collections import defaultdict
from collections.abc import Sequence
from math import atan2, cos, hypot, pi, sin
from pathlib import Path

import numpy as np
from scipy.ndimage import median_filter, uniform_filter1d
from scipy.special import expit

from calibration.kitti import read_kitti_rig, read_label_frame
from mlsf_core.errors import InputError
from mlsf_core.files import read_rows, read_text, require_folder
from mlsf_core.geometry import corners
from mlsf_core.types import CAR, CYCLIST, PEDESTRIAN, Array, Box, EgoMotion, Object3D, Sensor
from mlsf_pipeline.recordings.kitti.labels import read_tracking_labels

KINDS = {CAR: "Car", PEDESTRIAN: "Pedestrian", CYCLIST: "Cyclist"}
SENSORS = frozenset({Sensor.LIDAR})
_FIELDS = 15
_LABELLED = {
    CAR: ("Car", "Van", "Truck", "Tram", "Misc"),
    PEDESTRIAN: ("Pedestrian", "Person", "Person_sitting"),
    CYCLIST: ("Cyclist",),
}
# A day at 10 Hz. Every frame up to the last is stepped, so a wild number would never finish.
_MOST_FRAMES = 1_000_000
# Turns a score into log odds: so much for each unit of it, for each metre of range, and at zero.
# The slopes are a logistic regression on PointRCNN's detections of the train sequences, and the
# offsets are tuned for HOTA there.
_ODDS = {CAR: (0.95, 0.079, -5.6), PEDESTRIAN: (1.16, -0.017, -3.0), CYCLIST: (0.67, -0.053, -1.0)}
# A person does not fill the corners of a cuboid: on the train sequences, labelled image boxes have
# this share of its projected width.
_PERSON_WIDTH = 0.67


def find_sequences(folder: Path) -> dict[str, dict[str, Path]]:
    """The files by sequence name and label. A class may be missing.

    A folder without a folder for any class holds label files, each with all classes.
    """
    sequences: dict[str, dict[str, Path]] = defaultdict(dict)
    for label, kind in KINDS.items():
        for path in (require_folder(folder) / kind).glob("[!.]*.txt"):
            sequences[path.stem][label] = path
    if not sequences:
        labelled = (path for path in folder.glob("[!.]*.txt") if _holds_labels(path))
        sequences = {path.stem: dict.fromkeys(KINDS, path) for path in labelled}
    if not sequences:
        raise InputError(f"{folder}: no .txt file in {'/, '.join(KINDS.values())}/, and no labels")
    return dict(sorted(sequences.items()))


def _holds_labels(path: Path) -> bool:
    """A label's third field is its class's name, where a detection has a number."""
    first = next((words for _, words in read_rows(path)), [])
    return len(first) > _FIELDS and first[2][0].isalpha()


def read_sequence_names(seqmap: Path) -> list[str]:
    """The first word of each line."""
    names = [words[0] for _, words in read_rows(seqmap)]
    if not names:
        raise InputError(f"{seqmap}: lists no sequence")
    return list(dict.fromkeys(names))


class KittiSequence:
    def __init__(self, calibration: Path) -> None:
        self._camera = read_kitti_rig(calibration).main_camera
        self._from_lidar = read_label_frame(calibration)
        self._to_lidar = np.linalg.inv(self._from_lidar)

    def read_boxes(self, path: Path, label: str) -> dict[int, list[Object3D]]:
        """One class's by frame, from a file of detections or of labels."""
        if not _holds_labels(path):
            return self.read_detections(path, label)
        return {
            frame: [
                self._box((*each.height_width_length, *each.bottom_centre, each.rotation_y), label)
                for each in labels
                if each.kind in _LABELLED[label]
            ]
            for frame, labels in read_tracking_labels(path).items()
        }

    def read_detections(self, path: Path, label: str) -> dict[int, list[Object3D]]:
        """By frame. A row is: frame, class, image box, score, h, w, l, x, y, z, ry, alpha."""
        frames = defaultdict(list)
        for number, line in enumerate(read_text(path).split("\n"), start=1):
            if words := line.replace(",", " ").split():
                row = _numbers(words, f"{path}: line {number}")
                frames[int(row[0])].append(self._detection(row, label))
        return dict(frames)

    def result_line(self, frame: int, identity: int, track: Object3D) -> str | None:
        """None for a track that is out of the camera's view."""
        box = self._image_box(track)
        if box is None:
            return None
        length, width, height = track.size
        x, y, z, _ = self._from_lidar @ (*track.position, 1)
        right, _, ahead = self._from_lidar[:3, :2] @ (cos(track.yaw), sin(track.yaw))
        rotation_y = atan2(-ahead, right)
        alpha = (rotation_y - atan2(x, z) + pi) % (2 * pi) - pi
        numbers = (alpha, *box, height, width, length, x, y + height / 2, z, rotation_y)
        text = " ".join(f"{number:.4f}" for number in (*numbers, track.score))
        return f"{frame} {identity} {KINDS[track.label]} 0 0 {text}"

    def _detection(self, row: list[float], label: str) -> Object3D:
        odds = np.dot(_ODDS[label], (row[6], hypot(row[10], row[12]), 1))
        return self._box(row[7:14], label, float(expit(odds)))

    def _box(self, numbers: Sequence[float], label: str, score: float = 1.0) -> Object3D:
        height, width, length, x, y, z, rotation_y = numbers
        ahead, left, up, _ = (self._to_lidar @ (x, y - height / 2, z, 1)).tolist()
        direction = self._to_lidar[:2, :3] @ (cos(rotation_y), 0, -sin(rotation_y))
        return Object3D(
            position=(ahead, left, up),
            size=(length, width, height),
            yaw=atan2(direction[1], direction[0]),
            label=label,
            score=score,
            sensors=SENSORS,
        )

    def _image_box(self, track: Object3D) -> Box | None:
        """None once the centre is beside the image: KITTI labels only what its camera shows."""
        at_eye_level = np.array([(*track.position[:2], self._camera.position[2])])
        if not self._camera.sees(*self._camera.project(at_eye_level))[0]:
            return None
        box = self._camera.project_box(self._upright_corners(track))
        if box is None or track.label != PEDESTRIAN:
            return box
        left, top, right, bottom = box
        inset = (right - left) * (1 - _PERSON_WIDTH) / 2
        return (left + inset, top, right - inset, bottom)

    def _upright_corners(self, track: Object3D) -> Array:
        """KITTI's boxes are upright for the camera, which is tilted against the LiDAR."""
        up = -self._to_lidar[:3, 1]
        offsets = corners(track) - track.position
        level = offsets * (1, 1, 0)
        return track.position + level + np.outer(offsets[:, 2] - level @ up, up)


def _numbers(words: list[str], where: str) -> list[float]:
    if len(words) != _FIELDS:
        raise InputError(f"{where}: {len(words)} fields, where a detection has {_FIELDS}")
    try:
        row = [float(word) for word in words]
    except ValueError as error:
        raise InputError(f"{where}: {error}") from error
    if not np.isfinite(row).all():
        raise InputError(f"{where}: a number is not finite")
    if not (row[0].is_integer() and 0 <= row[0] < _MOST_FRAMES):
        raise InputError(f"{where}: {words[0]} is not a frame number")
    return row


PERIOD = 0.1035
"""Of KITTI's frames, s."""
# A velocity from poses jumps, which an odometer's does not. It is smoothed over so many frames.
_MEDIAN, _MEAN = 7, 5


def read_ego_motions(path: Path, calibration: Path) -> list[EgoMotion]:
    """One for each frame. A row is a 3x4 matrix, from the camera's axes to its first frame's."""
    poses = [_pose(words, f"{path}: line {line}") for line, words in read_rows(path)]
    if len(poses) < 2:
        raise InputError(f"{path}: a motion needs two poses or more")
    to_camera = read_label_frame(calibration)
    lidar = np.array(poses) @ to_camera
    steps = np.linalg.solve(lidar[:-1], lidar[1:])
    turns = np.arctan2(steps[:, 1, 0], steps[:, 0, 0])
    shifts = (steps[:, 0, 3] + 1j * steps[:, 1, 3]) * np.exp(-0.5j * turns)
    forward, left = (
        uniform_filter1d(median_filter(part / PERIOD, _MEDIAN, mode="nearest"), _MEAN)
        for part in (shifts.real, shifts.imag)
    )
    rates = np.array([forward, left, turns / PERIOD])
    padded = np.pad(rates, ((0, 0), (1, 1)), mode="edge")
    at_frames = (padded[:, :-1] + padded[:, 1:]) / 2
    return [EgoMotion((x, y), yaw_rate) for x, y, yaw_rate in at_frames.T.tolist()]


def _pose(words: list[str], where: str) -> np.ndarray:
    try:
        pose = np.vstack([np.array(words, float).reshape(3, 4), (0, 0, 0, 1)])
    except ValueError as error:
        raise InputError(f"{where}: a pose is twelve numbers") from error
    if not (np.isfinite(pose).all() and abs(np.linalg.det(pose) - 1) < 0.1):
        raise InputError(f"{where}: not a rotation and a translation")
    return pose
