"""De-skewing: a spinning LiDAR measures each direction from where the vehicle was just then."""

import numpy as np
from pydantic import Field

from mlsf_core.settings import Settings
from mlsf_core.types import EgoMotion, Scan


class Sweep(Settings):
    """One turn of the LiDAR. A point's time follows from its azimuth in the LiDAR's own frame."""

    duration: float = Field(0.1, gt=0, le=1)
    """Of the turn, s."""
    clockwise: bool = True
    """Seen from the LiDAR's z axis."""
    start: float = np.pi
    """The azimuth at which a scan begins, rad."""
    stamped_at: float = Field(0.0, ge=0, le=1)
    """When in the turn the scan's stamp is: 0 at its start, 1 at its end."""

    def deskew(self, levelled: Scan, raw: Scan, ego: EgoMotion) -> Scan:
        """Moves the `levelled` points to where standing things were at the scan's stamp."""
        turns = (np.arctan2(raw[:, 1], raw[:, 0]) - np.float32(self.start)) / np.float32(2 * np.pi)
        turns *= -1 if self.clockwise else 1
        seconds = (turns - np.floor(turns) - self.stamped_at) * np.float32(self.duration)
        forward, left = ego.velocity or (0.0, 0.0)
        angle, (x, y) = seconds * ego.yaw_rate, levelled[:, :2].T
        cos, sin, scan = np.cos(angle), np.sin(angle), levelled.copy()
        scan[:, 0] = cos * x - sin * y + seconds * forward
        scan[:, 1] = sin * x + cos * y + seconds * left
        return scan
