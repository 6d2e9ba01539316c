"""A study as Markdown tables."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from math import inf, isfinite, nan
from typing import NamedTuple

from mlsf_core.types import CameraStatus
from mlsf_tools.evaluation.faults.scoring import Score, total
from mlsf_tools.evaluation.faults.study import FDA, Case, Study, Trace
from mlsf_tools.formatting import table

Groups = dict[tuple[str, str], list[Case]]


def summary(study: Study) -> str:
    """A row for each fault and number of faulty cameras, over every choice of them that was run."""
    groups: Groups = defaultdict(list)
    for case in _faulty(study):
        groups[str(case.fault), str(len(case.cameras))].append(case)
    return "\n\n".join([_fault_free(study), *_tables(study, groups)])


def document(study: Study) -> str:
    each: Groups = {(str(case.fault), "+".join(case.cameras)): [case] for case in _faulty(study)}
    span = f"Faults and scores span frames {study.span[0]} to {study.span[-1]}."
    parts = ["# Camera faults", span, summary(study), "## Each choice of cameras"]
    return "\n\n".join([*parts, *_tables(study, each)]) + "\n"


def _faulty(study: Study) -> list[Case]:
    return [case for case in study.traces if case.fault and case.method == FDA]


def _fault_free(study: Study) -> str:
    states = [state for frame in study.traces[Case(FDA)].health.values() for state in frame]
    counts = Counter(state.status for state in states)
    listed = ", ".join(f"{counts[status]} {status.name}" for status in CameraStatus)
    return f"Without faults, of {len(states)} camera-frames: {listed}."


def _tables(study: Study, groups: Groups) -> list[str]:
    tables = [_scores(study, groups)] if _score(study, [Case(FDA)]).objects else []
    return [*tables, _diagnoses(study, groups)] if groups else tables


def _scores(study: Study, groups: Groups) -> str:
    methods = [case.method for case in study.traces if not case.fault]
    sound = _score(study, [Case(FDA)]).mean_iou or nan

    def row(cases: Sequence[Case]) -> list[str]:
        by_method = [[case._replace(method=name) for case in cases] for name in methods]
        totals = [_score(study, each) for each in by_method]
        own = [_score(study, [case]).mean_iou for case in cases]
        wins = [
            sum(a > _score(study, [b]).mean_iou for a, b in zip(own, rivals, strict=True))
            for rivals in by_method[1:]
        ]
        return [
            *(f"{each.mean_iou:.3f} ({each.invented / each.frames:.1f})" for each in totals),
            f"{totals[0].mean_iou / sound:.1%}",
            f"{min(own) / sound:.1%}",
            *(f"{count}/{len(cases)}" for count in wins),
        ]

    header = ["Fault", "Cameras", *methods, "Kept", "At worst"]
    rows = [[*key, *row(cases)] for key, cases in {("none", "0"): [Case(FDA)], **groups}.items()]
    legend = (
        f"Mean IoU of {_score(study, [Case(FDA)]).objects} labelled boxes, and in brackets the "
        "invented boxes a frame. Kept is FDA's share of its fault-free figure."
    )
    return f"{legend}\n\n" + table([*header, *(f"Above {name}" for name in methods[1:])], rows)


def _score(study: Study, cases: Iterable[Case]) -> Score:
    traces = (study.traces[case] for case in cases)
    return total(s for trace in traces for n, s in trace.scores.items() if n in study.span)


def _diagnoses(study: Study, groups: Groups) -> str:
    def frames(counts: Iterable[float]) -> str:
        return f"{slowest:g}" if isfinite(slowest := max(counts)) else "never"

    rows = []
    for key, cases in groups.items():
        found = (diagnose(case, study.traces[case], study.span) for case in cases)
        flagged, cleared, verdicts, alarms = zip(*found, strict=True)
        verdict = sum(verdicts, Counter()).most_common(1)[0][0]
        rows.append([*key, verdict, frames(flagged), frames(cleared), str(sum(alarms))])
    header = ["Fault", "Cameras", "Verdict", "Flagged on frame", "Cleared on frame", "False alarms"]
    return table(header, rows)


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
