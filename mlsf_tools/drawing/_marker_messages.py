"""Shapes as a MarkerArray, with ROS 2's message classes or with a bag library's."""

from collections.abc import Callable, Iterable
from typing import Any

from calibration.rig import Rig
from mlsf_core.types import Array
from mlsf_tools.drawing._shapes import TEXT, TRIANGLES, Shape

Make = Callable[..., Any]
"""Makes a message from its type's name and some of its fields."""
_DELETE_ALL = 3


def marker_array(make: Make, rig: Rig, header: Any, shapes: Iterable[Shape]) -> Any:
    """In the LiDAR's frame. It starts by deleting all, so that no earlier frame lingers."""

    def points(places: Array) -> list[Any]:
        moved = places @ rig.mount.rotation + rig.mount.origin
        return [make("geometry_msgs/msg/Point", x=x, y=y, z=z) for x, y, z in moved.tolist()]

    def marker(number: int, shape: Shape) -> Any:
        red, green, blue = (channel / 255 for channel in shape.colour)
        places, upright = points(shape.points), make("geometry_msgs/msg/Quaternion", w=1.0)
        anchor = {"position": places.pop()} if shape.kind == TEXT else {}
        sides = {TEXT: "z", TRIANGLES: "xyz"}.get(shape.kind, "x")
        return make(
            "visualization_msgs/msg/Marker",
            header=header,
            ns=shape.group,
            id=number,
            type=shape.kind,
            pose=make("geometry_msgs/msg/Pose", orientation=upright, **anchor),
            scale=make("geometry_msgs/msg/Vector3", **dict.fromkeys(sides, shape.size)),
            color=make("std_msgs/msg/ColorRGBA", r=red, g=green, b=blue, a=shape.opacity),
            points=places,
            text=shape.text,
        )

    wipe = make("visualization_msgs/msg/Marker", header=header, action=_DELETE_ALL)
    markers = [wipe, *(marker(number, shape) for number, shape in enumerate(shapes, 1))]
    return make("visualization_msgs/msg/MarkerArray", markers=markers)
