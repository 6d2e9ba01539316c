"""Tracks, the driving path and the alert as RViz markers."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from geometry_msgs.msg import Point, Quaternion
from std_msgs.msg import ColorRGBA
from visualization_msgs.msg import Marker, MarkerArray

from calibration.rig import Rig
from mlsf_core._rotations import as_quaternion
from mlsf_core.geometry import BOX_EDGES, corners
from mlsf_core.ros.conversions import header, xyz
from mlsf_core.types import Alert, Array, CameraHealth, Object3D, Objects
from mlsf_tools.drawing import style


def draw_markers(
    rig: Rig, tracks: Objects, alert: Alert, health: Sequence[CameraHealth]
) -> MarkerArray:
    """Starts by deleting all, so that nothing of an earlier frame lingers."""
    colour = style.LEVEL_COLOURS[alert.level]
    markers = [Marker(action=Marker.DELETEALL), _text("alert", str(alert), (8, 0, 4), colour, 1.2)]
    if alert.path:
        outline = [(x, y, -rig.lidar.height) for x, y in (*alert.path, alert.path[0])]
        markers.append(_lines("path", Marker.LINE_STRIP, outline, colour, 0.12))
    # A lone, sound camera is not worth a line.
    for row, camera in enumerate(c for c in health if len(health) > 1 or c.cause):
        text = style.health_text(camera)
        markers.append(_text("cameras", text, (8, 0, 3 - row), style.STATUS_COLOURS[camera.status]))
    for item in tracks.items:
        markers += _object_markers(item, alert)
    stamped = header(alert.stamp, rig.lidar.frame)
    for number, marker in enumerate(markers):
        marker.header, marker.id = stamped, number
        if not rig.mount.is_straight:
            _move(marker, rig.mount.rotation.T, rig.mount.origin)
    return MarkerArray(markers=markers)


def _move(marker: Marker, rotation: Array, shift: Array) -> None:
    at = marker.pose.position
    marker.pose.position = xyz(Point, rotation @ (at.x, at.y, at.z) + shift)
    x, y, z, w = as_quaternion(rotation).tolist()
    marker.pose.orientation = Quaternion(x=x, y=y, z=z, w=w)


def _object_markers(item: Object3D, alert: Alert) -> list[Marker]:
    colour = style.object_colour(item, alert)
    edges = corners(item)[BOX_EDGES.ravel()].tolist()
    if not style.is_notable(item, alert):
        return [_lines("obstacles", Marker.LINE_LIST, edges, colour, 0.03)]
    x, y, z = item.position
    vx, vy = item.velocity
    name = f"{item.label} {item.id}\n{np.hypot(vx, vy):.1f} m/s"
    return [
        _lines("road users", Marker.LINE_LIST, edges, colour, 0.08),
        _lines("velocities", Marker.LINE_LIST, [(x, y, z), (x + vx, y + vy, z)], colour, 0.08),
        _text("names", name, (x, y, z + item.size[2] / 2 + 0.8), colour),
    ]


def _lines(
    group: str, kind: int, points: Iterable[Iterable[float]], colour: style.Colour, width: float
) -> Marker:
    marker = _marker(group, colour, type=kind, points=[xyz(Point, point) for point in points])
    marker.scale.x = width
    return marker


def _text(
    group: str, text: str, position: Iterable[float], colour: style.Colour, height: float = 0.6
) -> Marker:
    marker = _marker(group, colour, type=Marker.TEXT_VIEW_FACING, text=text)
    marker.pose.position, marker.scale.z = xyz(Point, position), height
    return marker


def _marker(group: str, colour: style.Colour, **fields: Any) -> Marker:
    red, green, blue = (channel / 255 for channel in colour)
    return Marker(ns=group, color=ColorRGBA(r=red, g=green, b=blue, a=1.0), **fields)
