import pytest

from eba_node.brake_assist import BrakeAssist
from eba_node.settings import BrakeSettings


@pytest.fixture
def assist(rig):
    return BrakeAssist(rig.vehicle, rig.lidar, BrakeSettings())
