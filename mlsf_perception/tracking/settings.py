"""The settings of the 3D tracker."""

from pydantic import Field

from mlsf_core.settings import Settings
from mlsf_perception.tracking.ukf import Backend


class TrackerSettings(Settings):
    """Tracking of 3D objects."""

    tunable = frozenset(
        {"gate", "agility", "neutral_score", "confirmation", "coast_time", "memory"}
    )

    backend: Backend = "batched"
    """Whose UKF runs. Both give the same tracks; filterpy's is far slower."""
    gate: float = Field(4.0, gt=0)
    """How far from its track's prediction an object may be, in standard deviations."""
    position_noise: float = Field(0.05, gt=0)
    """Standard deviation of a near face, for objects that state no covariance, m."""
    agility: float = Field(1.0, gt=0)
    """Scales every class's process noise: more follows manoeuvres sooner, and noise too."""
    neutral_score: float = Field(0.3, gt=0, lt=1)
    """A detection that scores above this is evidence for its track, and one below it against."""
    confirmation: float = Field(2.0, ge=0)
    """The evidence from which a track is reported, in log odds. A cluster adds up to 1 a frame."""
    coast_time: float = Field(0.25, ge=0)
    """How long a well-established track is still reported after it was last seen, s."""
    memory: float = Field(2.0, gt=0)
    """The longest that a hidden track is kept, so that it returns under its id, s."""
