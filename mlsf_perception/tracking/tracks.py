"""What the tracker remembers."""

from dataclasses import dataclass

import numpy as np

from mlsf_core.types import NO_ID, Array, EgoMotion
from mlsf_perception.tracking.columns import Columns, as_complex
from mlsf_perception.tracking.dynamics import new_covariances
from mlsf_perception.tracking.motion import POSITION, STATES, VELOCITY
from mlsf_perception.tracking.observations import Observations


@dataclass(eq=False)
class Tracks(Columns):
    mean: Array
    """The motion model's state. Its position is the centre of the box that was last seen."""
    cov: Array
    item: Array
    """The object that was last seen. Its size, heading and stated covariance follow."""
    size: Array
    heading: Array
    stated: Array
    offset: Array
    """(N, 2) from the state's position to the reported one."""
    elevation: Array
    """The reported z."""
    body: Array
    """The reported size."""
    body_heading: Array
    whole: Array
    """The size, averaged over the frames that came with a class."""
    restlessness: Array
    """The mean square of the outline's recent changes, m^2."""
    rest: Array
    """Where the centre would be if the object stood still, as a complex number."""
    motion_proof: Array
    standing: Array
    label: Array
    label_support: Array
    """The class's lead in the vote, in summed scores."""
    score: Array
    evidence: Array
    """The log odds that the object exists."""
    hits: Array
    unseen: Array
    """Since the last hit, s."""
    id: Array
    """Given when the track is first reported."""

    @classmethod
    def none(cls) -> "Tracks":
        return cls.born(Observations.of((), 0), np.zeros(2), np.zeros(0), EgoMotion())

    @classmethod
    def born(cls, seen: Observations, velocity: Array, evidence: Array, ego: EgoMotion) -> "Tracks":
        count = len(seen)
        mean = np.zeros((count, STATES))
        mean[:, POSITION], mean[:, VELOCITY] = seen.position[:, :2], velocity
        return cls(
            mean=mean,
            cov=new_covariances(seen.label, seen.noise, ego),
            item=seen.item,
            size=seen.size,
            heading=seen.heading,
            stated=seen.stated,
            offset=np.zeros((count, 2)),
            elevation=seen.position[:, 2],
            body=seen.size,
            whole=seen.size,
            body_heading=seen.heading,
            restlessness=np.zeros(count),
            rest=as_complex(seen.position),
            motion_proof=np.zeros(count),
            standing=np.zeros(count, dtype=bool),
            label=seen.label,
            label_support=seen.score,
            score=seen.score,
            evidence=evidence,
            hits=np.ones(count, dtype=int),
            unseen=np.zeros(count),
            id=np.full(count, NO_ID),
        )
