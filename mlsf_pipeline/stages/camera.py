"""What the two stages have in common that work for the leading camera."""

from typing import Any

from mlsf_core.topology import Wiring
from mlsf_pipeline.stage import A, Inputs, Stage


class CameraStage(Stage[A]):
    sections, lane = ("detector",), "camera"

    def adapt(self, wiring: Wiring) -> Wiring:
        """With one camera there is no lead to choose, and so no feedback to wait for."""
        wiring = super().adapt(wiring)
        return wiring if len(self.rig.cameras) > 1 else wiring.model_copy(update={"feedback": ""})

    def lead(self, chooser: Any, inputs: Inputs) -> str:
        if not self.wiring.feedback:
            return self.rig.main_camera.name
        chooser.lead.follow(inputs.frame.stamp, inputs.feedback)
        return str(chooser.lead.camera)
