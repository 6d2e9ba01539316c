"""How long an alert holds."""

from pydantic import Field

from mlsf_core.settings import Settings

# Frames come unevenly, so an alert outlasts this many periods.
_PERIODS = 2


class HeartbeatSettings(Settings):
    """The live alert's watchdog."""

    tunable = frozenset({"stale_after"})

    stale_after: float = Field(0.4, gt=0)
    """Time without tracks until the alert is UNAVAILABLE, s. Late data shortens it."""


def lifetime(settings: HeartbeatSettings, period: float, lateness: float) -> float:
    """How long an alert holds, s: less for late data, but always past the next frame."""
    return max(
        settings.stale_after - lateness, min(_PERIODS * period, period + settings.stale_after)
    )
