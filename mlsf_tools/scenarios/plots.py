"""Warning time, final gap and impact speed against the vehicle's speed."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from mlsf_core.files import replacing
from mlsf_tools.formatting import literal
from mlsf_tools.scenarios.campaign import Results
from mlsf_tools.scenarios.report import by_scenario

_COLUMNS = {
    "warn_ttc": "Time to collision at WARN, s",
    "gap": "Closest gap, m",
    "impact_speed": "Impact speed, km/h",
}
_MARKERS = "o+sx^1v2"


def plot(results: Results, path: Path) -> None:
    """A row for each scenario that calls for braking; if none does, for each there is."""
    groups = by_scenario(results)
    groups = [group for group in groups if not group[0][0].scenario.expect.no_brake] or groups
    figure = Figure(figsize=(11, 0.5 + 1.8 * len(groups)), layout="constrained")
    grid = figure.subplots(len(groups), len(_COLUMNS), squeeze=False, sharex=True, sharey="col")
    for row, group in zip(grid, groups, strict=True):
        speeds = [run.speed for run, _ in group]
        for axes, (field, label) in zip(row, _COLUMNS.items(), strict=True):
            for variant, marker in zip(group[0][1], _MARKERS, strict=False):
                values = np.array([getattr(each[variant], field) for _, each in group], dtype=float)
                axes.plot(speeds, values, marker, fillstyle="none", label=str(variant))
            axes.grid(alpha=0.3)
            axes.set_ylabel(label, fontsize=7)
        row[0].set_title(literal(group[0][0].scenario.title), loc="left", fontsize=10)
    for axes in grid[-1]:
        axes.set_xlabel("Speed, km/h")
    grid[0, -1].legend(fontsize=7)
    with replacing(path) as draft:
        figure.savefig(draft, dpi=90)
