"""The whole box of a road user, from the part of it that the LiDAR sees."""

from cmath import rect
from collections.abc import Sequence
from math import hypot, inf, pi, sin

from calibration.camera import Camera
from mlsf_core.geometry import turned_sides
from mlsf_core.tables import as_table
from mlsf_core.types import Box, Object3D, Vector2, Vector3
from mlsf_perception.fusion.sizes import Build
from mlsf_perception.fusion.views import Views

# What a heading is judged by, each as a standard deviation.
_SIZE_SPREAD = 0.2  # a side's excess over the usual one, as a share of that
_EDGE_SPREAD = 0.1  # an image edge's distance from the camera's, as a share of the box's width
# The cost of lying across the expected heading, in the same squared units.
_ACROSS_COST = 2.0
# A piece under this share of the length is a corner or a bumper's curve, whose yaw may be any.
_SHOWS_YAW = 0.35
# A piece of this share of the length has both its ends.
_WHOLE = 0.8
# Two road users that touch have their centres a whole length or width apart.
_SAME_PLACE = 0.8


_Bounds = list[Vector2]
"""The lowest and the highest value on each of three axes."""
_Geometry = tuple[float, float, float, float, float, float, float]
"""Position, size and yaw."""


def extent(pieces: Sequence[Object3D], yaw: float) -> _Bounds:
    """Of the box around `pieces`, in axes turned by `yaw`."""
    back = right = bottom = inf
    front = left = top = -inf
    for piece in pieces:
        (x, y, z), (length, width, height) = piece.position, piece.size
        centre = complex(x, y) * rect(1, -yaw)
        along, across = turned_sides(length, width, piece.yaw - yaw)
        back, front = min(back, centre.real - along / 2), max(front, centre.real + along / 2)
        right, left = min(right, centre.imag - across / 2), max(left, centre.imag + across / 2)
        bottom, top = min(bottom, z - height / 2), max(top, z + height / 2)
    return [(back, front), (right, left), (bottom, top)]


def overlaps(first: Object3D, second: Object3D) -> bool:
    """Whether the two stand in one place, by the second's size."""
    offset = (complex(*first.position[:2]) - complex(*second.position[:2])) * rect(1, -second.yaw)
    length, width, _ = second.size
    return abs(offset.real) < _SAME_PLACE * length and abs(offset.imag) < _SAME_PLACE * width


def merge(pieces: Sequence[Object3D]) -> Object3D:
    """The first piece, enlarged to hold the others."""
    main = pieces[0]
    return main if len(pieces) == 1 else _boxed(main, _geometry(extent(pieces, main.yaw), main.yaw))


def complete(
    pieces: Sequence[Object3D],
    build: Build,
    box: Box | None,
    camera: Camera,
    heading: float = 0.0,
    slide: bool = False,
) -> Object3D:
    """Grows the pieces to the class's size, under the yaw that best explains the camera's `box`.

    A cluster's longer side need not be the length: a car seen from behind is wider than long.
    With `slide`, the box also says which end is missing of what passes broadside, as where a
    LiDAR's view ends.
    """
    main = pieces[0]
    if build.lesser:
        build = build.seen_as(max(merge(pieces).size[:2]))
    usual = (*build.footprint(main.size[2]), build.size[2])
    yaws = [main.yaw, main.yaw + pi / 2]
    if max(main.size[:2]) < _SHOWS_YAW * usual[0]:
        yaws.append(heading)
    is_part = slide and box is not None and max(main.size[:2]) < _WHOLE * usual[0]
    options = [
        _geometry(_grown(extent(pieces, yaw), usual, ahead), yaw)
        for ahead in ((0.5, 0.0, 1.0) if is_part else (0.5,))
        for yaw in yaws
    ]

    def cost(option: _Geometry, image: Sequence[float]) -> float:
        _, _, _, length, width, _, yaw = option
        errors = [(length / usual[0] - 1) / _SIZE_SPREAD, (width / usual[1] - 1) / _SIZE_SPREAD]
        if box is not None:
            spread = _EDGE_SPREAD * max(box[2] - box[0], 1.0)
            errors += (image[0] - box[0]) / spread, (image[2] - box[2]) / spread
        return round(hypot(*errors) ** 2 + _ACROSS_COST * sin(yaw - heading) ** 2, 9)

    costs = list(map(cost, options, Views.of_table(as_table(options, 7), camera).boxes.tolist()))
    return _boxed(main, options[costs.index(min(costs))])


def _grown(bounds: _Bounds, usual: Vector3, ahead: float) -> _Bounds:
    """A face that the sensor at the origin looks at stays, and the one behind it moves.

    If it looks at neither end, the share `ahead` of the missing length goes to the front.
    """
    grown = []
    for axis, (low, high) in enumerate(bounds):
        missing = max(usual[axis] - (high - low), 0)
        # A cluster already reaches down to the ground.
        share = 0.5 if axis else ahead
        upwards = missing if low > 0 or axis == 2 else 0.0 if high < 0 else missing * share
        grown.append((low - missing + upwards, high + upwards))
    return grown


def _geometry(bounds: _Bounds, yaw: float) -> _Geometry:
    (back, front), (right, left), (bottom, top) = bounds
    centre = complex((back + front) / 2, (right + left) / 2) * rect(1, yaw)
    size = front - back, left - right, top - bottom
    return centre.real, centre.imag, (bottom + top) / 2, *size, (yaw + pi) % (2 * pi) - pi


def _boxed(item: Object3D, geometry: _Geometry) -> Object3D:
    return item.replace(position=geometry[:3], size=geometry[3:6], yaw=geometry[6])
