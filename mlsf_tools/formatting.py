"""Markdown tables, and escaping of users' text for Markdown and for Matplotlib."""

import re
from collections.abc import Iterable, Sequence

from mlsf_core.errors import printable

# An underscore between two letters or digits is no markup, so `image_02` stays readable.
_MARKUP = re.compile(r"[|<\[\]`*$&~\\]|(?<![^\W_])_|_(?![^\W_])")


class Bold(str):
    """A table cell that is printed in bold."""


def escape_markdown(text: str) -> str:
    plain = _MARKUP.sub(r"\\\g<0>", printable(text))
    return f"**{plain}**" if isinstance(text, Bold) else plain


def markdown_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """A table with aligned columns. Any markup in the cells is escaped."""
    lines = [list(map(escape_markdown, line)) for line in (header, *rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    lines.insert(1, ["-" * width for width in widths])
    return "\n".join(f"| {' | '.join(map(str.ljust, line, widths))} |" for line in lines)


def escape_plot_text(text: str) -> str:
    """Matplotlib takes `$` for the start of a formula, and hides a label that starts with `_`."""
    plain = printable(text).replace("$", r"\$")
    return f" {plain}" if plain.startswith("_") else plain
