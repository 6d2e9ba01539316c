"""The one error that is the user's to fix."""

import importlib.util
from collections.abc import Iterator
from contextlib import contextmanager

BAD_INPUT = 2
"""The exit status that goes with it."""


def printable(text: str) -> str:
    """Spells out control characters, so that text from a file cannot steer a terminal."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


class InputError(Exception):
    """A file, message or setting is unusable. The text is one line that names it and the cause."""

    def __init__(self, text: str) -> None:
        super().__init__(printable(text))


@contextmanager
def naming(origin: object) -> Iterator[None]:
    """Puts the file or topic before an error of code that does not know it."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{origin}: {error}") from error


def require(module: str, extra: str) -> None:
    """Names the extra that brings `module`, if that is not installed."""
    if importlib.util.find_spec(module) is None:
        raise InputError(f"this needs {module}: pip install '.[{extra}]' in the checkout")
