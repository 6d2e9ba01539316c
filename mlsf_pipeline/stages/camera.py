"""The base of the depth map's and the detector's stages, which must agree on the lead camera."""

from typing import Any

from mlsf_core.topology import Wiring
from mlsf_pipeline.stage import A, Inputs, Stage


class CameraStage(Stage[A]):
    sections, lane = ("detector",), "camera"

    def adapt(self, wiring: Wiring) -> Wiring:
        """With one camera there is no lead to choose, so the stage does not wait for feedback."""
        wiring = super().adapt(wiring)
        return wiring if len(self.rig.cameras) > 1 else wiring.model_copy(update={"feedback": ""})

    def choose_lead(self, algorithm: Any, inputs: Inputs) -> str:
        """Tells the algorithm the cameras' latest health, and returns the main sector's lead."""
        if not self.wiring.feedback:
            return self.rig.main_camera.name
        algorithm.lead.follow(inputs.frame.stamp, inputs.feedback)
        return str(algorithm.lead.camera)
