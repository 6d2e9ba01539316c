"""Holds an outcome against its scenario's expectations."""

from collections.abc import Iterator

from mlsf_tools.scenarios.scenario import Run
from mlsf_tools.scenarios.trial import Outcome

# Frame times are tenths, which floats do not subtract exactly.
_ROUNDING = 1e-6


def faults(run: Run, outcome: Outcome) -> list[str]:
    """What the run missed, in words; empty if it passed."""
    return list(_faults(run, outcome))


def warning_lead(outcome: Outcome) -> float | None:
    if outcome.warn_time is None or outcome.brake_time is None:
        return None
    return outcome.brake_time - outcome.warn_time


def _faults(run: Run, outcome: Outcome) -> Iterator[str]:
    expect, warned, braked = run.scenario.expect, outcome.warn_ttc, outcome.brake_ttc
    if expect.no_brake and outcome.brake_time is not None:
        yield f"false BRAKE ({outcome.reason})"
    elif expect.no_warn and outcome.warn_time is not None:
        yield f"false WARN ({outcome.reason})"
    if outcome.impact_speed is not None:
        if expect.brake_first and outcome.brake_time is None:
            yield "no BRAKE before contact"
        if run.speed <= expect.no_contact_up_to:
            yield f"contact at {outcome.impact_speed:.0f} km/h"
    elif expect.final_gap and outcome.gap is not None:
        least, most = expect.final_gap
        if not least <= outcome.gap <= most:
            yield f"stopped {outcome.gap:.2f} m short"
    lead = warning_lead(outcome)
    if expect.warning_lead and lead is not None and lead < expect.warning_lead - _ROUNDING:
        yield f"WARN only {lead:.1f} s before BRAKE"
    if expect.warn_by and run.speed >= expect.warn_by_from:
        if outcome.warn_time is None:
            yield "no WARN"
        elif warned is not None and warned < expect.warn_by - _ROUNDING:
            yield f"WARN late, at {warned:.1f} s to collision"
    for name, time, ttc, limit in (
        ("WARN", outcome.warn_time, warned, expect.warn_within),
        ("BRAKE", outcome.brake_time, braked, expect.brake_within),
    ):
        if limit and time is not None and (ttc is None or ttc > limit + _ROUNDING):
            yield f"{name} early, at over {limit:g} s to collision"
