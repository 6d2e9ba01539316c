"""The program that the board benchmark emulates: the pipeline, timed by its instruction count."""

import sys
from multiprocessing.connection import Connection
from typing import Any
from unittest.mock import patch

from mlsf_perception.detection import model
from mlsf_pipeline.pipeline import Pipeline, Stopwatch
from mlsf_tools.benchmarks.emulated.emulator import instructions
from mlsf_tools.benchmarks.timing import one_thread


class _Offloaded:
    """An interpreter whose network runs on the host, as the board's does on its Edge TPU.

    Emulating the network would take ten times as long as all the rest.
    """

    def __init__(self, interpreter: Any, host: Connection) -> None:
        self._interpreter, self._host = interpreter, host

    def __getattr__(self, name: str) -> Any:
        return getattr(self._interpreter, name)

    def invoke(self) -> None:
        inputs = (tensor["index"] for tensor in self.get_input_details())
        self._host.send(("invoke", {index: self.get_tensor(index) for index in inputs}))
        for index, values in self._host.recv().items():
            self.tensor(index)()[...] = values


def main(host: Connection) -> None:
    """Answers each frame with each topology's millions of instructions, by stage."""
    rig, config, topologies = host.recv()
    opened = model.open_model
    with patch.object(model, "open_model", lambda *what: _Offloaded(opened(*what), host)):
        # A stopwatch multiplies by a thousand, so a clock in billions makes it read millions.
        stopwatches = {each: Stopwatch(lambda: instructions() / 1e9) for each in topologies}
        pipelines = {
            each: Pipeline(rig, config, each, stopwatch) for each, stopwatch in stopwatches.items()
        }
    host.send(("done", None))
    with one_thread():
        while frame := host.recv():
            counts = {name: each.step(frame).milliseconds for name, each in pipelines.items()}
            host.send(("done", counts))


if __name__ == "__main__":
    main(Connection(int(sys.argv[1])))
