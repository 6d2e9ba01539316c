"""Users' text in Markdown tables and in plots."""

import re
from collections.abc import Iterable, Sequence

from mlsf_core.errors import printable

_MARKUP = re.compile(r"[|<\[\]`*$&~\\]|(?<![^\W_])_|_(?![^\W_])")


class Bold(str):
    """A cell that stands out."""


def escaped(text: str) -> str:
    plain = _MARKUP.sub(r"\\\g<0>", printable(text))
    return f"**{plain}**" if isinstance(text, Bold) else plain


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """Cells stay text, whatever markup they hold."""
    lines = [list(map(escaped, line)) for line in (header, *rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    lines.insert(1, ["-" * width for width in widths])
    return "\n".join(f"| {' | '.join(map(str.ljust, line, widths))} |" for line in lines)


def literal(text: str) -> str:
    """Matplotlib takes `$` for the start of a formula, and hides a label that starts with `_`."""
    plain = printable(text).replace("$", r"\$")
    return f" {plain}" if plain.startswith("_") else plain
