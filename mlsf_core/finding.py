"""The result of one check by `mlsf doctor`."""

from enum import Enum
from typing import NamedTuple

from mlsf_core.errors import printable


class Grade(str, Enum):
    OK = "ok"
    NOTE = "note"
    """The thing checked works, but perhaps not as the user intends."""
    PROBLEM = "PROBLEM"


class Finding(NamedTuple):
    grade: Grade
    subject: str
    text: str
    fix: str = ""

    def __str__(self) -> str:
        line = f"{self.grade.value:<8}{printable(f'{self.subject}: {self.text}')}"
        return f"{line}\n{'':8}fix: {printable(self.fix)}" if self.fix else line
