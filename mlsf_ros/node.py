"""The node that every stage runs in."""

from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from rclpy.clock import Clock, ClockType
from rclpy.exceptions import InvalidHandle
from rclpy.node import Node

from mlsf_core.decoding.messages import decode_ego
from mlsf_core.mount import Mount
from mlsf_core.topology import EGO, NAMESPACE
from mlsf_core.types import SECOND, Alert, Array, Objects
from mlsf_ros.parameters import Parameters
from mlsf_ros.sensor_input import SensorInput
from mlsf_ros.status import PUBLISHERS_OF, SUBSCRIBERS_OF, Status
from mlsf_ros.topics import EGO_TOPICS, describe

_DEPTH = 10
_DISCOVERY_PERIOD = 0.25


class StageNode(Node):
    def __init__(self, name: str) -> None:
        super().__init__(name, namespace=NAMESPACE)
        self.status = Status(self.get_fully_qualified_name())
        self.renamed: dict[str, str] = {}
        """The user's names for input topics."""
        self.declare = Parameters(self).declare
        self.mount = Mount()
        self.mounts: Mapping[str, Mount] = {}
        """Of the further LiDARs, by topic."""
        self.sizes: Mapping[str, int] = {}
        """By topic, the bytes that a message is expected to have."""
        self.motion_frames: Mapping[str, Array] = {}
        self.in_lock_step = False
        self.more_diagnostics: list[DiagnosticStatus] = []
        self.reporters: list[Callable[[], Iterable[DiagnosticStatus]]] = []
        """They give further diagnostics when a report is due."""
        self._sensor_inputs: list[SensorInput] = []
        self._outputs: list[Any] = []
        self._steady_clock = Clock(clock_type=ClockType.STEADY_TIME)
        self._diagnostics = self.create_publisher(DiagnosticArray, "/diagnostics", _DEPTH)
        self.every(1.0, self._report)

    @property
    def has_sensor_inputs(self) -> bool:
        return bool(self._sensor_inputs)

    def every(self, seconds: float, callback: Callable[[], None]) -> Any:
        """A timer that runs whether or not anything publishes a simulated clock."""
        return self.create_timer(seconds, callback, clock=self._steady_clock)

    def listen(
        self, topic: str, callback: Callable[[Any], None], wanted: Callable[[], bool] = lambda: True
    ) -> None:
        """A sensor's topic is subscribed to only while it is `wanted`."""
        carried, name = describe(topic), self.renamed.get(topic, topic)
        if not carried.from_sensor:
            self.create_subscription(carried.types[0], name, callback, _DEPTH, raw=carried.raw)
            return
        if not self._sensor_inputs:
            self.every(_DISCOVERY_PERIOD, self._adapt_inputs)
        size, is_sampled = self.sizes.get(topic, 0), topic in EGO_TOPICS and not self.in_lock_step
        self._sensor_inputs.append(
            SensorInput(self, name, carried.types, callback, wanted, size, is_sampled)
        )

    def fetch_waiting(self) -> None:
        """Calls back for every message that has arrived. An executor takes one at a time, so a
        node could not tell that it has fallen behind."""
        self.fetch(list(self.subscriptions))

    def fetch(self, subscriptions: Iterable[Any]) -> None:
        """No more than a queue holds, since messages may come faster than they are taken."""
        for subscription in subscriptions:
            with suppress(InvalidHandle):  # a callback retired it
                for _ in range(_DEPTH):
                    if not _take_one(subscription):
                        break

    def decode(self, topic: str, message: Any) -> Any:
        """Ego motion and 3D results come in the vehicle's axes."""
        if topic == EGO:
            return decode_ego(message, self.motion_frames)
        value = describe(topic).decode(message)
        if isinstance(value, Objects):
            return self.mount.objects_in(value)
        return self.mount.alert_in(value) if isinstance(value, Alert) else value

    def output(self, topic: str) -> Any:
        """A reliable publisher."""
        name = self.renamed.get(topic, topic)
        self._outputs.append(self.create_publisher(describe(topic).types[0], name, _DEPTH))
        return self._outputs[-1]

    def report_error(self, text: str, status: Status | None = None) -> None:
        """Reports bad input, which the node survives. `status` is that of one of its stages."""
        (status or self.status).note_error(text)
        self.get_logger().error(
            text, throttle_duration_sec=5.0, throttle_time_source_type=self._steady_clock
        )

    def _adapt_inputs(self) -> None:
        for sensor_input in self._sensor_inputs:
            sensor_input.adapt()

    def _links(self) -> dict[str, int]:
        """How many peers this process has found, for each of the node's topics."""
        read = [subscription.topic_name for subscription in self.subscriptions]
        written = [publisher.topic_name for publisher in self._outputs]
        publishers = {PUBLISHERS_OF + topic: self.count_publishers(topic) for topic in read}
        subscribers = {SUBSCRIBERS_OF + topic: self.count_subscribers(topic) for topic in written}
        return publishers | subscribers

    def _report(self) -> None:
        own = self.status.report(self._links())
        further = (status for reporter in self.reporters for status in reporter())
        message = DiagnosticArray(status=[own, *self.more_diagnostics, *further])
        message.header.stamp = self.get_clock().now().to_msg()
        self._diagnostics.publish(message)


def wake_in(timer: Any, seconds: float) -> None:
    """Has a timer fire then, and at that period from there on."""
    timer.handle.change_timer_period(round(seconds * SECOND))
    timer.handle.reset_timer()


def _take_one(subscription: Any) -> bool:
    with subscription.handle:
        taken = subscription.handle.take_message(subscription.msg_type, subscription.raw)
    if taken:
        subscription.callback(taken[0])
    return bool(taken)
