"""Tracks, the driving path, the alert and the sensors' health as RViz markers."""

from collections.abc import Sequence
from functools import cache
from pkgutil import resolve_name
from typing import Any

from visualization_msgs.msg import MarkerArray

from calibration.rig import Rig
from mlsf_core.health import SensorHealth
from mlsf_core.ros.conversions import header
from mlsf_core.types import Alert, CameraHealth, Objects
from mlsf_tools.drawing._marker_messages import marker_array
from mlsf_tools.drawing._shapes import shapes


def draw_markers(
    rig: Rig,
    tracks: Objects,
    alert: Alert,
    health: Sequence[CameraHealth],
    sensors: SensorHealth | None = None,
) -> MarkerArray:
    drawn = shapes(rig, tracks, alert, health, sensors)
    return marker_array(_make, rig, header(alert.stamp, rig.lidar.frame), drawn)


def _make(type_name: str, **fields: Any) -> Any:
    return _class(type_name)(**fields)


@cache
def _class(type_name: str) -> Any:
    return resolve_name(type_name.replace("/", "."))
