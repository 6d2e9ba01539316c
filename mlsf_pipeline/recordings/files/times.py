"""Times as people write them into lists and file names."""

import re
from collections.abc import Sequence
from decimal import Decimal
from itertools import pairwise
from math import log
from pathlib import Path
from statistics import median

import numpy as np

from mlsf_core.errors import InputError, naming
from mlsf_core.files import read_text
from mlsf_core.types import SECOND, Stamp

NOMINAL_PERIOD = SECOND // 10
DEFAULT_START = SECOND
"""ROS takes a zero stamp for "not set", so a recording without times starts here."""

_UNITS = (SECOND, SECOND // 1000, SECOND // 1_000_000, 1)
# The years 2001 to 2096, and the longest that a recording pauses.
_EPOCH, _DAY = range(10**9 * SECOND, 4 * 10**9 * SECOND), 86_400 * SECOND
_NUMBER = re.compile(r"\d{1,19}(\.\d*)?([eE][-+]?\d\d?)?")
_DATE_IN_NAME = re.compile(
    r"(20\d\d)[-_]?(\d\d)[-_]?(\d\d)[-_T ](\d\d)[-_:]?(\d\d)[-_:]?(\d\d)(?:[-_.](\d{1,9}))?$"
)
# A frame's number has no fraction, and is shorter or starts with a zero.
_TIME_IN_NAME = re.compile(r"(?:[1-9]\d{9}_\d{9}|\d{1,19}\.\d+|(?<!\d)[1-9]\d{9,18})$")


def read_times(path: Path) -> dict[int, Stamp]:
    """By line, from 0: dates, or numbers in any unit from s to ns. A blank line has none."""
    lines = {
        n: text for n, line in enumerate(read_text(path).split("\n")) if (text := line.strip())
    }
    with naming(path):
        if lines and _NUMBER.fullmatch(next(iter(lines.values()))):
            for number, line in lines.items():
                if not _NUMBER.fullmatch(line):
                    raise InputError(f"line {number + 1}: not a timestamp")
            return dict(zip(lines, _from_numbers(list(lines.values())), strict=True))
        stamps = {number: _from_date("T".join(line.split())) for number, line in lines.items()}
        for number, stamp in stamps.items():
            if stamp < 0:
                raise InputError(f"line {number + 1}: not a timestamp")
        return stamps


def times_in_names(stems: Sequence[str]) -> list[Stamp]:
    """Empty unless each name ends in a time of its own."""
    stamps = []
    if len(dates := [d for d in map(_DATE_IN_NAME.search, stems) if d]) == len(stems):
        stamps = [_from_date("{}-{}-{}T{}:{}:{}.{}".format(*date.groups("0"))) for date in dates]
    elif len(times := [t for t in map(_TIME_IN_NAME.search, stems) if t]) == len(stems):
        stamps = _from_numbers([time[0].replace("_", ".") for time in times])
    return stamps if len({stamp for stamp in stamps if stamp > 0}) == len(stems) else []


def _from_date(text: str) -> Stamp:
    """Negative if it is none."""
    try:
        return int(np.datetime64(text, "ns").astype(np.int64)) if ":" in text else -1
    except (ValueError, OverflowError):
        return -1


def _from_numbers(texts: Sequence[str]) -> list[Stamp]:
    """The unit is the one that dates them in this century, or else gives a sensor's rate."""
    numbers = [Decimal(text) for text in texts]
    step = float(median([b - a for a, b in pairwise(sorted(set(numbers)))] or [Decimal(1)]))
    dated = [unit for unit in _UNITS if int(numbers[0] * unit) in _EPOCH and step * unit < _DAY]
    unit = min(dated or _UNITS, key=lambda unit: abs(log(step * unit / NOMINAL_PERIOD)))
    if max(numbers) * unit >= _EPOCH.stop:
        raise InputError(f"{max(numbers)} is no time in seconds, ms, µs or ns")
    return [max(int(number * unit), 1) for number in numbers]
