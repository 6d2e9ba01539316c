"""Fills in the templates, which escape all that they are given."""

from base64 import b64encode
from collections.abc import Mapping
from math import ceil, floor, log10
from pathlib import Path
from typing import Any

import yaml
from jinja2 import Environment, FileSystemLoader, StrictUndefined

from mlsf_core.errors import printable
from mlsf_core.files import write_whole
from mlsf_pipeline.results import REPORT_FILE
from mlsf_tools._report.timeline import Timeline
from mlsf_tools.drawing import style

__all__ = ["REPORT_FILE", "write_fleet_report", "write_report"]

# A page lists so many entries of a kind, and the summary has them all.
_MOST_LISTED = 1000


def write_report(
    path: Path,
    summary: Mapping[str, Any],
    timeline: Timeline,
    pictures: Mapping[tuple[str, int], bytes],
) -> None:
    speeds = [[(time, 3.6 * speed) for time, speed in each] for each in timeline.speeds()]
    values = [speed for each in speeds for _, speed in each]
    page = _render(
        "replay.html",
        run=summary,
        duration=timeline.duration,
        ticks=_ticks(timeline.duration),
        bands=timeline.bands(),
        speeds=speeds,
        slowest=10 * floor(min([0, *values]) / 10),
        fastest=10 * ceil(max([0, *values]) / 10 + 0.1),
        pictures={key: b64encode(picture).decode() for key, picture in pictures.items()},
    )
    write_whole(path, page)


def write_fleet_report(path: Path, summary: Mapping[str, Any]) -> None:
    write_whole(path, _render("fleet.html", fleet=summary))


def _render(template: str, **values: Any) -> bytes:
    environment = Environment(
        loader=FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"clock": _clock, "text": printable, "yaml": _as_yaml}
    states = [*style.LEVEL_COLOURS.items(), *style.STATUS_COLOURS.items()]
    colours = {state.name: bytes(colour).hex() for state, colour in states}
    page = environment.get_template(template).render(colours=colours, most=_MOST_LISTED, **values)
    return page.encode(errors="backslashreplace")


def _clock(seconds: float) -> str:
    minutes, rest = divmod(round(seconds, 1), 60)
    return f"{minutes:.0f}:{rest:04.1f}"


def _as_yaml(values: object) -> str:
    return yaml.safe_dump(values, sort_keys=False, default_flow_style=None, allow_unicode=True)


def _ticks(duration: float) -> list[float]:
    """Up to ten, at round seconds or minutes."""
    unit = 60 if duration > 200 else 1
    decade = unit * 10 ** floor(log10(max(duration / unit, 1) / 10))
    step = next(decade * each for each in (1, 2, 5, 10) if duration <= 10 * decade * each)
    return [number * step for number in range(ceil(duration / step))]
