"""What a stage is given to run as a node."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from mlsf_core.health import SensorHealth
from mlsf_core.ros.frames import FrameInputs, Inputs
from mlsf_core.ros.node import StageNode
from mlsf_core.ros.topics import EGO, SENSOR_HEALTH
from mlsf_core.synchroniser import SyncSettings
from mlsf_core.topology import Wiring
from mlsf_core.types import SECOND, EgoMotion, Stamp

# Under overload the monitor drops other frames than a stage does, so its verdict holds a while.
_HEALTH_HOLDS = SECOND // 2


@dataclass(frozen=True)
class Stage:
    node: StageNode
    wiring: Wiring
    sync: SyncSettings

    def on_frame(
        self, callback: Callable[[Stamp, Inputs], None], fed_back: bool = True, ego: bool = False
    ) -> None:
        """A stage that has no use for its feedback does not wait for it. `ego` adds that input."""
        reads = [*self.wiring.reads, *([EGO] if ego else [])]
        feedback = self.wiring.feedback if fed_back else ""
        FrameInputs(self.node, reads, self.sync, callback, feedback=feedback)

    def on_checked_frame(
        self,
        callback: Callable[[SensorHealth, Inputs], None],
        fed_back: bool = True,
        ego: bool = False,
    ) -> None:
        """As `on_frame`, with the frame's stamp in its health.

        While the sensor monitor is silent, the inputs lack `sensor_health` and are believed.
        """
        last: SensorHealth | None = None

        def on_frame(stamp: Stamp, inputs: Inputs) -> None:
            nonlocal last
            last = inputs.get(SENSOR_HEALTH, last)
            if last and abs(stamp - last.stamp) <= _HEALTH_HOLDS:
                health = inputs[SENSOR_HEALTH] = replace(last, stamp=stamp)
            else:
                health = SensorHealth.unchecked(stamp, inputs.get(EGO, EgoMotion()))
                health = replace(health, clock_correction=last.clock_correction if last else 0)
            callback(health, inputs)

        self.on_frame(on_frame, fed_back, ego)
