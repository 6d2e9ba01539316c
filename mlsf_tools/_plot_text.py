"""Users' text in plots."""

from mlsf_core.errors import printable


def literal(text: str) -> str:
    """Matplotlib takes `$` for the start of a formula, and hides a label that starts with `_`."""
    plain = printable(text).replace("$", r"\$")
    return f" {plain}" if plain.startswith("_") else plain
