"""Parses times in the many forms that people give them in lists and in file names."""

import re
from collections.abc import Sequence
from decimal import Decimal
from itertools import pairwise
from math import log
from pathlib import Path
from statistics import median

import numpy as np

from mlsf_core.errors import InputError, errors_from
from mlsf_core.files import read_text
from mlsf_core.types import SECOND, Stamp

NOMINAL_PERIOD = SECOND // 10
"""The time between frames that is assumed if a recording gives none, ns."""
DEFAULT_START = SECOND
"""ROS takes a zero stamp for "not set", so a recording without times starts here."""

# A time may be in s, ms, µs or ns.
_UNITS = (SECOND, SECOND // 1000, SECOND // 1_000_000, 1)
# The stamps that are taken for dates: the years 2001 to 2096.
_DATES = range(10**9 * SECOND, 4 * 10**9 * SECOND)
# The typical step between a recording's times is shorter than this.
_DAY = 86_400 * SECOND
_NUMBER = re.compile(r"\d{1,19}(\.\d*)?([eE][-+]?\d\d?)?")
_DATE_IN_NAME = re.compile(
    r"(20\d\d)[-_]?(\d\d)[-_]?(\d\d)[-_T ](\d\d)[-_:]?(\d\d)[-_:]?(\d\d)(?:[-_.](\d{1,9}))?$"
)
# A time has a fraction, or ten or more digits and no leading zero. Other numbers count frames.
_TIME_IN_NAME = re.compile(r"(?:[1-9]\d{9}_\d{9}|\d{1,19}\.\d+|(?<!\d)[1-9]\d{9,18})$")


def read_times(path: Path) -> dict[int, Stamp]:
    """Reads a list of dates, or of numbers in any unit from s to ns.

    Returns the stamps by line number, from 0. A blank line has no stamp.
    """
    lines = {
        n: text for n, line in enumerate(read_text(path).split("\n")) if (text := line.strip())
    }
    with errors_from(path):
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
    """Returns the time at the end of each name, or nothing unless each has a different one."""
    stamps = []
    if len(dates := [d for d in map(_DATE_IN_NAME.search, stems) if d]) == len(stems):
        stamps = [_from_date("{}-{}-{}T{}:{}:{}.{}".format(*date.groups("0"))) for date in dates]
    elif len(times := [t for t in map(_TIME_IN_NAME.search, stems) if t]) == len(stems):
        stamps = _from_numbers([time[0].replace("_", ".") for time in times])
    return stamps if len({stamp for stamp in stamps if stamp > 0}) == len(stems) else []


def _from_date(text: str) -> Stamp:
    """Parses an ISO date with a time of day. Returns a negative stamp if the text is not one."""
    try:
        return int(np.datetime64(text, "ns").astype(np.int64)) if ":" in text else -1
    except (ValueError, OverflowError):
        return -1


def _from_numbers(texts: Sequence[str]) -> list[Stamp]:
    """Converts times whose unit is not known.

    Units that make the times a date in this century are preferred. Among those, or else among all,
    the unit is chosen that brings the rate nearest to 10 Hz.
    """
    numbers = [Decimal(text) for text in texts]
    step = float(median([b - a for a, b in pairwise(sorted(set(numbers)))] or [Decimal(1)]))
    dated = [unit for unit in _UNITS if int(numbers[0] * unit) in _DATES and step * unit < _DAY]
    unit = min(dated or _UNITS, key=lambda unit: abs(log(step * unit / NOMINAL_PERIOD)))
    if max(numbers) * unit >= _DATES.stop:
        raise InputError(f"{max(numbers)} is no time in seconds, ms, µs or ns")
    return [max(int(number * unit), 1) for number in numbers]
