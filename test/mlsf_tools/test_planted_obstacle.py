from dataclasses import replace

import numpy as np
import pytest

from mlsf_core.topology import Topology
from mlsf_core.types import Level
from mlsf_pipeline.config import Config
from mlsf_pipeline.pipeline import Pipeline
from mlsf_pipeline.recordings.kitti.drive import KittiDrive
from mlsf_tools.scenarios.trial import DECELERATION

# One frame to compute the alert, then 0.2 s until the brakes bite.
BRAKE_DELAY = 0.3


def blacked_out(frame):
    images = {name: replace(i, pixels=np.zeros_like(i.pixels)) for name, i in frame.images.items()}
    return replace(frame, images=images)


@pytest.mark.parametrize("topology", [Topology.OCSF, Topology.ODSF])
@pytest.mark.parametrize("black", [False, True], ids=["camera working", "camera black"])
def test_a_crate_planted_in_a_real_drive_is_braked_for_in_time(clip, plant_crate, topology, black):
    drive = KittiDrive(clip)
    rig = drive.rig().select("main")
    pipeline = Pipeline(rig, Config(), topology)
    for frame, gap in plant_crate(list(drive.frames(rig.camera_names)), rig):
        if pipeline.step(blacked_out(frame) if black else frame).alert.level == Level.BRAKE:
            speed = frame.ego.velocity[0]
            assert gap > speed * BRAKE_DELAY + speed**2 / (2 * DECELERATION)
            return
    pytest.fail("no BRAKE")
