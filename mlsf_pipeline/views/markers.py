"""The 3D view that RViz and the MCAP share, in the vehicle's axes from the LiDAR."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from math import hypot
from textwrap import wrap
from typing import Any, NamedTuple

import numpy as np

from calibration.rig import Rig
from mlsf_core.geometry import BOX_EDGES, corners
from mlsf_core.health import SensorHealth, describe_sensor
from mlsf_core.types import Alert, Array, CameraHealth, Level, Object3D, Objects
from mlsf_pipeline.views import style

LINES, TEXT, TRIANGLES = 5, 9, 11
"""As in visualization_msgs/Marker."""
# Unnamed things this near to the path are obstacles, and the others scenery, m.
_BESIDE_PATH = 1.5
# What a name covers on the road, seen from behind the vehicle: along and across, m.
_NAME_ROOM = (6.0, 3.0)
_MOVING = 0.5
_LINE_HEIGHT, _LETTERS = 0.75, 48


class Shape(NamedTuple):
    group: str
    kind: int
    points: Array
    """(N, 3). A text has one."""
    colour: style.Colour
    size: float = 1.0
    """A line's width or a text's height, m."""
    text: str = ""
    opacity: float = 1.0


def shapes(
    rig: Rig,
    tracks: Objects,
    alert: Alert,
    cameras: Sequence[CameraHealth],
    sensors: SensorHealth | None,
) -> Iterator[Shape]:
    yield from _status(rig, alert, cameras, sensors)
    yield from _vehicle(rig)
    path = np.array([(x, y, 0.03 - rig.lidar.height) for x, y in alert.path]).reshape(-1, 3)
    if len(path):
        yield from _path(path, style.LEVEL_COLOURS[alert.level])
    notable = [item for item in tracks.items if style.is_notable(item, alert)]
    yield from _unnamed([item for item in tracks.items if not style.is_notable(item, alert)], path)
    for item in notable:
        colour = style.object_colour(item, alert)
        yield Shape("road users", LINES, _edges([item]), colour, 0.08)
        if hypot(*item.velocity) > _MOVING:
            way = np.add(item.position, [(0, 0, 0), (*item.velocity, 0)])
            yield Shape("velocities", LINES, way, colour, 0.12)
    yield from _names(notable, alert)


def _status(
    rig: Rig, alert: Alert, cameras: Sequence[CameraHealth], sensors: SensorHealth | None
) -> Iterator[Shape]:
    """On the road behind the vehicle, where it hides nothing that is warned of."""
    lines = [("alert", str(alert), style.LEVEL_COLOURS[alert.level], 1.0)]
    states = [(describe_sensor(s), s.status) for s in (sensors.sensors.values() if sensors else ())]
    states += [(style.health_text(camera), camera.status) for camera in cameras]
    lines += [("sensors", text, style.STATUS_COLOURS[s], 0.6) for text, s in states if s]
    if sound := [text.partition(" OK")[0].partition(" K ")[0] for text, s in states if not s]:
        lines.append(("sensors", f"OK: {', '.join(sound)}", style.LEVEL_COLOURS[Level.SAFE], 0.6))
    x = rig.vehicle.rear - 0.6
    for group, text, colour, share in lines:
        rows = wrap(text, round(_LETTERS / share))
        depth = 1.35 * _LINE_HEIGHT * share * len(rows)
        place = np.array([(x - depth / 2, rig.vehicle.centre_y, 0.3 - rig.lidar.height)])
        yield Shape(group, TEXT, place, colour, _LINE_HEIGHT * share, "\n".join(rows))
        x -= depth


def _vehicle(rig: Rig) -> Iterator[Shape]:
    """Its footprint, and an arrow that points forward."""
    vehicle = rig.vehicle
    front, rear, half = vehicle.front, vehicle.rear, vehicle.width / 2
    outline = np.array([(rear, -half, 0), (front, -half, 0), (front, half, 0), (rear, half, 0)])
    outline += (0, vehicle.centre_y, 0.05 - rig.lidar.height)
    arrow = np.array([outline[1:3].mean(axis=0), outline[3], outline[0]])
    yield Shape("vehicle", LINES, np.roll(outline.repeat(2, axis=0), -1, axis=0), style.WHITE, 0.09)
    yield Shape("vehicle", TRIANGLES, arrow, style.WHITE, opacity=0.7)


def _path(outline: Array, colour: style.Colour) -> Iterator[Shape]:
    """The outline goes out along the right edge, and back along the left."""
    yield Shape("path", LINES, np.roll(outline.repeat(2, axis=0), -1, axis=0), colour, 0.1)
    right, left = outline[: len(outline) // 2], outline[::-1][: len(outline) // 2]
    quads = np.stack([right[:-1], right[1:], left[1:], right[:-1], left[1:], left[:-1]], axis=1)
    if len(quads):
        yield Shape("path", TRIANGLES, quads.reshape(-1, 3), colour, opacity=0.3)


def _unnamed(items: list[Object3D], path: Array) -> Iterator[Shape]:
    """Most are walls, posts and bushes, which the layout leaves to the cloud."""
    marks = np.linspace(path[:-1], path[1:], 24).reshape(-1, 3)[:, :2]
    groups: dict[str, list[Object3D]] = {}
    for item in items:
        distance = np.hypot(*(marks - item.position[:2]).T).min(initial=np.inf)
        is_near = distance < _BESIDE_PATH + min(item.size[:2]) / 2
        groups.setdefault("obstacles" if is_near else "scenery", []).append(item)
    for group, members in groups.items():
        yield Shape(group, LINES, _edges(members), style.UNNAMED, 0.04)


def _names(items: list[Object3D], alert: Alert) -> Iterator[Shape]:
    """The alert's object first, then what moves, then the nearest. No name covers another."""

    def rank(item: Object3D) -> tuple[bool, bool, float]:
        is_still = hypot(*item.velocity) <= _MOVING
        return item.id != alert.object_id, is_still, hypot(*item.position[:2])

    taken = np.zeros((0, 3))
    for item in sorted(items, key=rank):
        # Seen from above and behind, a long box's far end rises towards its name.
        place = np.add(item.position, [(0, 0, item.size[2] / 2 + 0.9 + item.size[0] / 4)])
        if not (np.abs(taken - place)[:, :2] < _NAME_ROOM).all(axis=1).any():
            taken, speed = np.vstack([taken, place]), hypot(*item.velocity)
            text = style.object_name(item) + f"\n{speed:.1f} m/s" * (speed > _MOVING)
            is_on_path = item.id == alert.object_id  # which has the alert's colour too
            colour = style.WHITE if is_on_path else style.object_colour(item, alert)
            yield Shape("names", TEXT, place, colour, 0.8, text)


def _edges(items: Iterable[Object3D]) -> Array:
    return np.vstack([corners(item)[BOX_EDGES.ravel()] for item in items])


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
