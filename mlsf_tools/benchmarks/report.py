"""The benchmarks' results as tables and as JSON."""

import json
import os
import platform
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path

from rich import box
from rich.table import Column, Table

from mlsf_core.files import write_atomically
from mlsf_tools import console
from mlsf_tools.benchmarks.timing import Result

_FORMAT = 1


def print_result(result: Result) -> None:
    more = list(dict.fromkeys(key for row in result.timings for key in row.more))
    ratios = ["ratio"] if any(row.ratio for row in result.timings) else []
    peaks = ["peak, MB"] if all(row.peak_mb is not None for row in result.timings) else []
    titles = ("p50, ms", "p99, ms", *ratios, *peaks, *more)
    figures = (Column(title, justify="right") for title in titles)
    table = Table(
        "", *figures, title=f"{result.title} ({result.samples} runs)", box=box.SIMPLE_HEAD
    )
    for row in result.timings:
        ratio = [f"{row.ratio:.2f}" if row.ratio else "" for _ in ratios]
        peak = [f"{row.peak_mb:.1f}" for _ in peaks]
        rest = (*peak, *(f"{round(row.more[key], 1):g}" if key in row.more else "" for key in more))
        table.add_row(row.name, f"{row.p50_ms:.2f}", f"{row.p99_ms:.2f}", *ratio, *rest)
    console.out.print(table if result.timings else result.title)
    for name, reason in result.skipped.items():
        console.out.print(f"Skipped {name}: {reason}")


def write_results(path: Path, results: Sequence[Result], source: str, clock: str) -> None:
    machine = {"cpu": _processor(), "cores": os.cpu_count(), "python": platform.python_version()}
    run = {"format": _FORMAT, "source": source, "clock": clock, "machine": machine}
    content = {**run, "comparisons": [asdict(result) for result in results]}
    write_atomically(path, json.dumps(content, indent=2) + "\n")


def _processor() -> str:
    """The CPU's model name, which `platform.processor` does not give on Linux."""
    listing = Path("/proc/cpuinfo")
    for line in listing.read_text().splitlines() if listing.exists() else ():
        if line.startswith("model name"):
            return line.partition(":")[2].strip()
    return platform.machine()
