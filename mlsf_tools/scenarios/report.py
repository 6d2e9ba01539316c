"""The results as Markdown tables."""

from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import groupby

from mlsf_tools.formatting import Bold, escaped, table
from mlsf_tools.scenarios.campaign import Results
from mlsf_tools.scenarios.proving_ground import Variant
from mlsf_tools.scenarios.scenario import Run
from mlsf_tools.scenarios.trial import Outcome
from mlsf_tools.scenarios.variations import Course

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


def by_scenario(results: Results) -> list[Results]:
    return [list(group) for _, group in groupby(results, lambda result: result[0].name)]


def summary(results: Results) -> str:
    """A row for each scenario and a column for each variant."""
    variants = list(results[0][1])
    rows = [
        [group[0][0].scenario.title, *(_tally(group, variant) for variant in variants)]
        for group in by_scenario(results)
    ]
    return table(["Runs passed", *map(str, variants)], rows)


def random_summary(results: Results, courses: Sequence[Course]) -> str:
    """A row for each course that the runs would take unbraked, then their failures by scenario."""
    variants, rows = list(results[0][1]), []
    for course in Course:
        group = [result for result, each in zip(results, courses, strict=True) if each is course]
        is_hit = course in (Course.AVOIDABLE, Course.UNAVOIDABLE)
        what = "avoided" if course is Course.AVOIDABLE else "with BRAKE"
        cells = []
        for variant in variants:
            own = [(run.name, outcomes[variant]) for run, outcomes in group]
            if course is Course.AVOIDABLE:
                met = [(name, outcome.impact_speed is None) for name, outcome in own]
            else:
                met = [(name, outcome.brake_time is not None) for name, outcome in own]
            count = sum(flag for _, flag in met)
            wrong = Counter(name for name, flag in met if flag != is_hit)
            names = ", ".join(f"{name} {times}" for name, times in wrong.most_common(4))
            cells.append(f"{count} ({count / max(len(own), 1):.1%})" + f"; {names}" * bool(names))
        rows.append([f"{len(group)} {course.value}: {what}", *cells])
    return table(["Random runs; the scenarios that fail most", *map(str, variants)], rows)


def failures(results: Results, rule: str) -> list[str]:
    return [
        f"{run.key}, {variant.topology.value}: {', '.join(missed)}"
        for run, outcomes in results
        for variant, outcome in outcomes.items()
        if variant.rule == rule and (missed := faults(run, outcome))
    ]


def document(results: Results, fast: bool) -> str:
    source = "noisy object lists (fast mode)" if fast else "ray-cast scans and rendered images"
    parts = [
        "# Brake assist scenarios",
        f"Simulated, from {source}.",
        summary(results),
        "Below, a cell holds the time to collision at WARN, the time from WARN to BRAKE, and the "
        "closest gap or the impact speed. Bold cells missed an expectation.",
    ]
    for group in by_scenario(results):
        rows = [
            [
                run.key.removeprefix(f"{run.name}, "),
                *(_cell(outcome, faults(run, outcome)) for outcome in outcomes.values()),
            ]
            for run, outcomes in group
        ]
        parts += [
            f"## {escaped(group[0][0].scenario.title)}",
            table(["Run", *map(str, group[0][1])], rows),
        ]
    return "\n\n".join(parts) + "\n"


def _tally(group: Results, variant: Variant) -> str:
    passed = sum(not faults(run, outcomes[variant]) for run, outcomes in group)
    text, own = f"{passed}/{len(group)}", [(run, outcomes[variant]) for run, outcomes in group]
    if hits := [run.speed for run, outcome in own if outcome.impact_speed is not None]:
        return f"{text}, {len(hits)} hit from {min(hits):g} km/h"
    if group[0][0].scenario.expect.no_brake:
        warned = sum(outcome.warn_time is not None for _, outcome in own)
        return f"{text}, {warned} warned" if warned else text
    gaps = [outcome.gap for _, outcome in own if outcome.gap is not None]
    return f"{text}, gap {min(gaps):.1f} to {max(gaps):.1f} m" if gaps else text


def _cell(outcome: Outcome, missed: Sequence[str]) -> str:
    if outcome.impact_speed is not None:
        end = f"hit at {outcome.impact_speed:.0f} km/h"
    else:
        end = _number(outcome.gap, "m")
    text = f"{_number(outcome.warn_ttc, 's')}, {_number(warning_lead(outcome), 's')}, {end}"
    if outcome.diagnosis:
        until = "" if outcome.flagged_until is None else f" to {outcome.flagged_until:.1f} s"
        text += f"; {outcome.diagnosis} from {_number(outcome.flagged_from, 's')}{until}"
    return Bold(text) if missed else text


def _number(value: float | None, unit: str) -> str:
    return "-" if value is None else f"{value:.1f} {unit}"
