"""Markdown that also reads well in a terminal."""

import re
from collections.abc import Iterable, Sequence

from mlsf_core.errors import printable

_MARKUP = re.compile(r"[|<\[`]")


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """Cells stay text, whatever markup they hold."""
    lines = [
        [_MARKUP.sub(r"\\\g<0>", printable(cell)) for cell in line] for line in (header, *rows)
    ]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    lines.insert(1, ["-" * width for width in widths])
    return "\n".join(f"| {' | '.join(map(str.ljust, line, widths))} |" for line in lines)
