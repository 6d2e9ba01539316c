"""Records a network's outputs on the host, and plays them back in place of an emulated Edge TPU."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any
from unittest.mock import patch

from mlsf_core.types import Array
from mlsf_perception.detection import model

Tape = list[dict[int, Array]]
"""For each call of the network, its output tensors by index."""


class _Taped:
    """An interpreter that plays the tape, and runs and records the network once that has ended."""

    def __init__(self, interpreter: Any, tape: Tape) -> None:
        self._interpreter, self._tape, self._calls = interpreter, tape, 0

    def __getattr__(self, name: str) -> Any:
        return getattr(self._interpreter, name)

    def invoke(self) -> None:
        if self._calls < len(self._tape):
            for index, values in self._tape[self._calls].items():
                self.tensor(index)()[...] = values
        else:
            self._interpreter.invoke()
            outputs = (tensor["index"] for tensor in self.get_output_details())
            self._tape.append({index: self.get_tensor(index) for index in outputs})
        self._calls += 1


@contextmanager
def taped_network(tape: Tape) -> Iterator[None]:
    """Each model that is opened inside this block uses the tape, from its start."""
    opened = model.open_model
    with patch.object(model, "open_model", lambda *what: _Taped(opened(*what), tape)):
        yield
