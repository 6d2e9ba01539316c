"""How long an alert holds."""

from pydantic import Field

from mlsf_core.settings import Settings


class HeartbeatSettings(Settings):
    """The live alert's watchdog."""

    tunable = frozenset({"stale_after"})

    stale_after: float = Field(0.4, gt=0)
    """Time without tracks until the alert is UNAVAILABLE, s."""
