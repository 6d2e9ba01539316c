"""The commands' output: results on stdout; notes, problems and progress bars on stderr."""

from collections.abc import Iterable, Sequence
from typing import TypeVar

from rich.console import Console
from rich.progress import track

from mlsf_core.errors import InputError, printable

T = TypeVar("T")
_MAX_LISTED = 10

# Wrapping and markup are off, so that long file names and brackets are printed as they are.
out = Console(markup=False, highlight=False, soft_wrap=True)
err = Console(markup=False, highlight=False, soft_wrap=True, stderr=True)


def progress(items: Iterable[T], title: str, total: int | None = None) -> Iterable[T]:
    """Shows a bar on a terminal, and nothing in a log."""
    return track(items, title, total, console=err, transient=True, disable=not err.is_terminal)


def note(text: str) -> None:
    """Tells the user of something that is no error, such as an assumption about the input."""
    err.print(f"note: {printable(text)}")


def report_skipped(problems: Sequence[str], succeeded: int) -> None:
    """Lists the skipped inputs. If none succeeded, raises the first problem as an error."""
    if not succeeded:
        raise InputError(problems[0] if problems else "there was nothing to work on")
    for problem in problems[:_MAX_LISTED]:
        err.print(f"skipped: {printable(problem)}")
    if len(problems) > _MAX_LISTED:
        err.print(f"skipped: {len(problems) - _MAX_LISTED} more")
