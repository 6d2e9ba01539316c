"""What can be set in the LiDAR stage."""

from typing import Literal

from pydantic import Field

from mlsf_core.settings import Settings


class ClustererSettings(Settings):
    """Ground removal, clustering and boxes."""

    tunable = frozenset({"min_height", "drop_mist", "radius", "min_points", "min_score"})

    dbscan: Literal["tuned", "sklearn"] = "tuned"
    """Whose DBSCAN runs. Both give the same clusters."""
    max_range: float = Field(default=85.0, ge=1, le=300)
    """Points farther than this are ignored, m."""
    body_margin: float = Field(default=0.55, ge=0, le=2)
    """Returns this close to the vehicle's sides are its own mirrors and mounts, m."""
    min_height: float = Field(default=0.25, ge=0.05, le=2)
    """Points lower than this above the ground are ground, kerbs included, m."""
    headroom: float = Field(default=0.2, ge=0, le=10)
    """What hangs more than this above the vehicle's height gets no box, m."""
    voxel: float = Field(default=0.2, ge=0.05, le=1)
    """The width of the voxels that points are merged in, which are twice as tall, m."""
    drop_mist: bool = True
    """Whether sparse, dim returns near the vehicle are dropped as spray."""
    radius: float = Field(default=0.4, ge=0.05, le=3)
    """DBSCAN's neighbourhood at the LiDAR, m."""
    range_scaled: bool = True
    """Whether the neighbourhood grows with range, as the gaps between points do."""
    min_points: int = Field(default=3, ge=1, le=1000)
    """The voxels in a neighbourhood, its centre included, that make the centre a core point.
    A LiDAR whose beams are 1° or more apart needs one."""
    join: bool = True
    """Whether a car's roof, seen apart from its bonnet or boot, is joined to it."""
    split: bool = True
    """Whether a long, bent or hollow cluster is cut into boxes that hug its points."""
    min_score: float = Field(default=0.1, ge=0, le=1)
    """Boxes on thinner evidence are dropped, from 0 to 1."""
    region: Literal["all", "path"] = "all"
    """The region of interest: all round, or along the driving path and growing with speed."""
    region_margin: float = Field(default=4.0, ge=1, le=100)
    """How far beside the driving path that region reaches at the least, m."""
    region_width: float = Field(default=20.0, ge=1, le=300)
    """How far to each side of the path's middle it widens for crossing traffic, m."""
    crossing_speed: float = Field(default=14.0, ge=1, le=100)
    """The speed of the fastest crossing traffic that it widens for, m/s."""
