"""The clock on which time-outs run in lock step."""

from typing import Any

from diagnostic_msgs.msg import DiagnosticStatus

from mlsf_ros.status import IDLE, REPORT_PERIOD, listen_to_reports, running_nodes, values_of


class IdleClock:
    """Counts the seconds in which no node of the graph has worked on a frame.

    A time-out on the wall clock cannot tell a message that is slow from one that will never come.
    This clock stands still while any node is at work or fails to report, however long that takes.
    A node that has died stops holding it up once DDS has noticed its death.
    """

    def __init__(self, node: Any) -> None:
        self._node, self._seconds = node, 0.0
        self._reporting: set[str] = set()
        self._idle: set[str] = set()
        listen_to_reports(node, node.get_namespace(), self._note)

    def __call__(self) -> float:
        return self._seconds

    def _note(self, name: str, status: DiagnosticStatus) -> None:
        is_idle = values_of(status).get(IDLE)
        if is_idle is None:  # the report of a sensor, or of somebody else's node
            return
        self._reporting.add(name)
        if is_idle != str(True):
            self._idle.clear()
            return
        self._idle.add(name)
        if self._idle >= self._reporting & running_nodes(self._node, self._node.get_namespace()):
            self._seconds += REPORT_PERIOD
            self._idle.clear()
