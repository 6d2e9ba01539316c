"""What a stage is given to run as a node."""

from collections.abc import Callable
from dataclasses import dataclass

from mlsf_core.ros.frames import FrameInputs, Inputs
from mlsf_core.ros.node import StageNode
from mlsf_core.synchroniser import SyncSettings
from mlsf_core.topology import EGO, Wiring
from mlsf_core.types import Stamp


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
