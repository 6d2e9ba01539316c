"""How promptly and how rightly a run's faults were named."""

from collections import Counter
from math import inf
from typing import NamedTuple

from mlsf_core.types import CameraStatus
from mlsf_tools.faults.study import Case, Trace


class Diagnosis(NamedTuple):
    """Frames are those of the slowest of the faulty cameras, and infinite for "never"."""

    flagged_on: float
    """The frame of the fault, counted from 1, on which the camera stopped being OK."""
    cleared_on: float
    """The frame after the fault, counted from 1, on which it was OK again."""
    verdicts: Counter[str]
    """Status and cause, counted over the frames of the fault."""
    false_alarms: int
    """Camera-frames in which a sound camera was not OK."""


def diagnose(case: Case, trace: Trace, span: range) -> Diagnosis:
    flagged, cleared, verdicts, false_alarms = [], [], Counter[str](), 0
    numbers = [number for number in trace.health if number >= span[0]]
    for states in zip(*(trace.health[number] for number in numbers), strict=True):
        if states[0].camera not in case.cameras:
            false_alarms += sum(state.status is not CameraStatus.OK for state in states)
            continue
        count = sum(number in span for number in numbers)
        during, after = states[:count], states[count:]
        flagged.append(next((i for i, state in enumerate(during, 1) if state.status), inf))
        cleared.append(next((i for i, state in enumerate(after, 1) if not state.status), inf))
        verdicts.update(f"{state.status.name} {state.cause}".strip() for state in during)
    return Diagnosis(max(flagged), max(cleared), verdicts, false_alarms)
