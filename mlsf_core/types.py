"""What flows between the stages. SI units and ROS axes: x forward, y left, z up."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import Enum, IntEnum
from typing import Any, NamedTuple, TypeAlias

from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Scan: TypeAlias = Array
"""(N, 4) float32: finite x, y, z in the LiDAR's frame, and reflectance from 0 to 1."""
Stamp: TypeAlias = int
"""Nanoseconds since the epoch. A float would round them, and frames are matched by equality."""
Box: TypeAlias = tuple[float, float, float, float]
"""Left, top, right, bottom in pixels."""
Vector2: TypeAlias = tuple[float, float]
Vector3: TypeAlias = tuple[float, float, float]

SECOND: Stamp = 1_000_000_000
NO_ID = -1

CAR = "car"
PEDESTRIAN = "pedestrian"
CYCLIST = "cyclist"
UNKNOWN = "unknown"

SOLID_SCORE = 0.25
"""What is left of spray or of the ground scores less. A child at 30 m scores twice as much."""


class Sensor(str, Enum):
    CAMERA = "camera"
    LIDAR = "lidar"


@dataclass(frozen=True, eq=False)
class Image:
    stamp: Stamp
    pixels: Array
    """(height, width, 3) uint8 RGB. A grey camera repeats its channel."""


@dataclass(frozen=True, eq=False)
class Cloud:
    """The scan of a LiDAR beside the main one, in that LiDAR's own frame."""

    stamp: Stamp
    points: Scan


@dataclass(frozen=True)
class EgoMotion:
    """How the LiDAR's origin moves over the ground, in its own frame."""

    velocity: Vector2 | None = None
    """None when the speed is unknown; velocities of objects are then relative to the vehicle."""
    yaw_rate: float = 0.0
    source: str = field(default="", compare=False)
    """Where it comes from, such as a topic."""


@dataclass(frozen=True, eq=False)
class Frame:
    """Everything sensed at one moment. Any sensor may be missing."""

    number: int
    stamp: Stamp
    scan: Scan | None = None
    images: Mapping[str, Image] = field(default_factory=dict)
    ego: EgoMotion = EgoMotion()
    age: float | None = None
    """From its stamp until it was received, s. None if that is not known."""
    scans: Mapping[str, Cloud] = field(default_factory=dict)
    """Of the rig's `more_lidars`, by name. `scan` is the main LiDAR's."""


@dataclass(frozen=True)
class Detection:
    """A road user in one camera's image."""

    box: Box
    label: str
    score: float
    depth: float | None = None
    """To its near side along the optical axis, where LiDAR points fall inside the box."""
    id: int = NO_ID


@dataclass(frozen=True, eq=False)
class ImageSurvey:
    """What an image looks like, so that its camera can be judged without it.

    The arrays are (rows, columns) float32, one value for each block of an even grid.
    """

    brightness: Array
    """The mean grey level, from 0 to 255."""
    contrast: Array
    """Of the strongest edge, in grey levels."""
    sharpness: Array
    """The share of the strongest edge that one pixel crosses. NaN without an edge."""
    grain: Array
    """The mean difference of neighbouring pixels, in grey levels."""
    disorder: Array
    """The share of rows that do not continue the row above."""
    cell_size: float
    """Of the squares of one colour that make up the image, as a share of its width; or zero."""


@dataclass(frozen=True)
class Detections:
    """One camera's boxes for one frame."""

    stamp: Stamp
    camera: str
    items: tuple[Detection, ...] = ()
    has_image: bool = True
    """False tells "the camera gave nothing" from "the road is empty"."""
    leads: bool = False
    """Whether this camera had the full network and the depth map."""
    survey: ImageSurvey | None = field(default=None, compare=False, repr=False)
    bad_regions: tuple[Box, ...] = ()
    """Of a sector's boxes: where the lack of one says nothing."""


class CameraBox(NamedTuple):
    """An object in the image of the camera that shows it best."""

    camera: str
    box: Box
    is_clear: bool
    """The camera works, has looked, and has the object whole and unhidden in view."""


@dataclass(slots=True, unsafe_hash=True)
class Object3D:
    """A cluster, a fused object or a track, in the LiDAR's frame.

    Stages share these, so never change one. Freezing would make each of a frame's thousand five
    times slower to build.
    """

    position: Vector3
    """The centre of the box."""
    size: Vector3
    """Length (along the yaw), width, height."""
    yaw: float = 0.0
    label: str = UNKNOWN
    score: float = 1.0
    sensors: frozenset[Sensor] = frozenset()
    box: Box | None = None
    """In the main camera's image."""
    id: int = NO_ID
    velocity: Vector2 = (0.0, 0.0)
    """Over the ground where the ego speed is known."""
    acceleration: Vector2 = (0.0, 0.0)
    yaw_rate: float = 0.0
    covariance: tuple[float, ...] = (0.0,) * 16
    """Of x, y, vx, vy, row by row. All zero where nothing is known of it."""
    seen_in: CameraBox | None = None
    """Set where cameras look different ways. On other rigs, `box` is all there is to say."""

    def replace(self, **changes: Any) -> "Object3D":
        """`dataclasses.replace`, at a fifth of its cost."""
        changed = self.with_box_and_id(self.box, self.id)
        for name, value in changes.items():
            setattr(changed, name, value)
        return changed

    def with_box_and_id(self, box: Box | None, id: int) -> "Object3D":
        """The commonest change, faster still."""
        return Object3D(
            self.position,
            self.size,
            self.yaw,
            self.label,
            self.score,
            self.sensors,
            box,
            id,
            self.velocity,
            self.acceleration,
            self.yaw_rate,
            self.covariance,
            self.seen_in,
        )


@dataclass(frozen=True)
class Objects:
    """The 3D objects of one frame."""

    stamp: Stamp
    items: tuple[Object3D, ...] = ()
    sensors: frozenset[Sensor] = frozenset()
    """The sensors that delivered this frame. With none, an empty list is no clear road."""
    ego: EgoMotion = EgoMotion()
    """The motion that the tracker compensated for."""

    def is_blind_to(self, item: Object3D) -> bool:
        """Whether all the sensors that saw it are missing from this frame."""
        return bool(item.sensors) and item.sensors.isdisjoint(self.sensors)


class CameraStatus(IntEnum):
    OK = 0
    DEGRADED = 1
    FAILED = 2


@dataclass(frozen=True)
class CameraHealth:
    camera: str
    status: CameraStatus
    confidence: float
    """The camera's share of the trust in all cameras, from 0 to 1."""
    cause: str = ""
    bad_regions: tuple[Box, ...] = ()
    """In its own image."""


class Level(IntEnum):
    # Zero, so that a message which nobody filled in does not read as SAFE.
    UNAVAILABLE = 0
    SAFE = 1
    WARN = 2
    BRAKE = 3


@dataclass(frozen=True)
class Grounds:
    """The figures that a threat was judged by, in m, m/s and s."""

    object: int
    gap: float
    closing_speed: float
    time_to_collision: float
    speed: float
    """The vehicle's, or the closing speed where that is unknown."""
    stopping_distance: float
    """From that speed, with the brake's delay."""
    time_to_brake: float
    """Until the last moment at which braking keeps the standoff. Negative when that is past."""
    dismissal: str = ""
    """Why it draws no alert, though it is near enough for one."""


@dataclass(frozen=True)
class Alert:
    stamp: Stamp
    level: Level
    reason: str
    time_to_collision: float | None = None
    object_id: int = NO_ID
    path: tuple[Vector2, ...] = ()
    """The outline of the driving path that was judged, in the LiDAR's frame."""
    grounds: Grounds | None = field(default=None, compare=False)
    """Of the threat that the reason names. The alert's message does not carry them."""

    def __str__(self) -> str:
        time = "" if self.time_to_collision is None else f", {self.time_to_collision:.1f} s"
        return f"{self.level.name}: {self.reason}{time}"
