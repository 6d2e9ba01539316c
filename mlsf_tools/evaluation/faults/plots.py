"""Mean IoU and each camera's K, frame by frame."""

from pathlib import Path

from matplotlib.figure import Figure

from mlsf_core.files import replacing
from mlsf_tools.evaluation.faults.study import FDA, Case, Study
from mlsf_tools.formatting import literal


def plot(study: Study, path: Path) -> None:
    """A row for each fault and number of faulty cameras, with the first choice of them."""
    shown: dict[object, Case] = {}
    for case in study.traces:
        if case.fault and case.method == FDA:
            shown.setdefault((case.fault, len(case.cameras)), case)
    cases = list(shown.values()) or [Case(FDA)]
    figure = Figure(figsize=(11, 0.5 + 2 * len(cases)), layout="constrained")
    grid = figure.subplots(len(cases), 2, squeeze=False, sharex=True)
    for (overlap, confidence), case in zip(grid, cases, strict=True):
        rivals = {c.method: c for c in study.traces if c[1:] == case[1:]}
        for name, rival in {"no fault": Case(FDA), **rivals}.items():
            scores = study.traces[rival].scores
            overlap.plot(list(scores), [score.mean_iou for score in scores.values()], label=name)
        health = study.traces[case].health
        for states in zip(*health.values(), strict=True):
            confidence.plot(
                list(health), [s.confidence for s in states], label=literal(states[0].camera)
            )
        title = f"{case.fault} in {', '.join(case.cameras)}" if case.fault else "no fault"
        for axes, label in ((overlap, "Mean IoU"), (confidence, "K")):
            axes.axvspan(study.span[0], study.span[-1], color="0.93", zorder=0)
            axes.set(ylabel=label, ylim=(-0.03, 1.03))
        overlap.set_title(literal(title), loc="left", fontsize="medium")
    for top, bottom in zip(grid[0], grid[-1], strict=True):
        top.legend(fontsize="small", ncol=2)
        bottom.set_xlabel("Frame")
    with replacing(path) as draft:
        figure.savefig(draft, dpi=90)
