"""The threads of one executable, and how they end."""

import gc
import os
import signal
import sys
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from threading import Event, Thread
from time import monotonic
from typing import Any

from mlsf_core.pairing.synchroniser import SyncSettings
from mlsf_ros.status import Status

FAILED = 1
"""The exit status after a stage has failed. Launch and systemd then start the process again."""

_STOP_CHECK = 0.25
# How long a thread that needs the interpreter waits for it. Python's 5 ms add up over the stages.
_THREAD_TURN = 0.001
# For the threads to finish what they have in hand, after Ctrl-C and after a failure, s.
_GRACE, _GRACE_AFTER_FAILURE = 5.0, 0.5
_LONGEST_GOODBYE = 10
# A stage that has one frame in hand for this many `sync.timeout`s, and seconds, hangs.
_HANG_TIME_OUTS, _HANG_SECONDS = 40, 10.0

Running = Callable[[], bool]


class Process:
    """Ctrl-C only sets a flag, so that a callback is never cut short and a video is closed."""

    def __init__(self) -> None:
        self.cleanup = ExitStack()
        self._threads: list[Thread] = []
        self._wakers: list[Callable[[], None]] = []
        self._running, self._ended = True, Event()
        self._failure: BaseException | None = None
        self._watched: Sequence[Status] = ()
        self._hang = 0.0
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, self.stop)

    def stop(self, *_: object) -> None:
        self._running = False

    def add_node(self, node: Any) -> None:
        self.cleanup.callback(_destroy, node)

    def add_thread(
        self, work: Callable[[Running], None], wake: Callable[[], None] = lambda: None
    ) -> None:
        """The process ends when `work` does. `wake` has it notice that it should."""
        self._threads.append(Thread(target=self._guard, args=(work,), daemon=True))
        self._wakers.append(wake)

    def watch(self, statuses: Sequence[Status], sync: SyncSettings) -> None:
        """Ends the process if one of these hangs, as in a call to a TPU that has died."""
        self._watched, self._hang = statuses, max(_HANG_TIME_OUTS * sync.timeout, _HANG_SECONDS)

    def run(self) -> None:
        """Raises what a thread has raised."""
        sys.setswitchinterval(_THREAD_TURN)
        gc.freeze()  # or a full collection would walk every library's objects, within some frame
        for thread in self._threads:
            thread.start()
        self._wait()
        self.stop()
        deadline = monotonic() + (_GRACE_AFTER_FAILURE if self._failure else _GRACE)
        for thread, wake in zip(self._threads, self._wakers, strict=True):  # in the data's order
            wake()
            thread.join(max(deadline - monotonic(), 0.05))
        if self._failure:
            raise self._failure

    def leave(self, status: int) -> int:
        """A thread that is stuck inside a library would keep the interpreter from ending."""
        if any(thread.is_alive() for thread in self._threads):
            with suppress(OSError):
                sys.stderr.flush()
            os._exit(status)
        return status

    def _wait(self) -> None:
        """In short waits, since a signal may go to another thread and not end a long one.

        They are counted, so that a computer that was suspended does not seem to hang.
        """
        seen: dict[tuple[str, float], float] = {}
        while self._running and not self._ended.wait(_STOP_CHECK):
            busy = [(each.name, since) for each in self._watched if (since := each.busy_since)]
            seen = {frame: seen.get(frame, 0.0) + _STOP_CHECK for frame in busy}
            for (name, _), seconds in seen.items():
                if seconds > self._hang:
                    self._failure = TimeoutError(f"{name} has hung on a frame for {seconds:.0f} s")
                    return

    def _guard(self, work: Callable[[Running], None]) -> None:
        try:
            work(lambda: self._running)
        except BaseException as error:
            self._failure = self._failure or error
        finally:
            self._ended.set()


def _destroy(node: Any) -> None:
    """Fast DDS can spin for ever if a peer leaves at the same moment (its issue 6513).

    It holds the GIL meanwhile, so only a signal's default action can end the process.
    """
    signal.alarm(_LONGEST_GOODBYE)
    node.destroy_node()
    signal.alarm(0)
