import importlib
import os
from collections import namedtuple
from pathlib import Path

import pytest

from calibration.rig_file import read_rig
from mlsf_tools.cli import main

Outcome = namedtuple("Outcome", "status out err")


def pytest_runtest_setup(item):
    if item.get_closest_marker("thorough") and not os.environ.get("MLSF_THOROUGH"):
        pytest.skip("a slow variant: set MLSF_THOROUGH=1")


@pytest.fixture(scope="session")
def data():
    """The folder of KITTI samples that MLSF_DATA names."""
    if not os.environ.get("MLSF_DATA"):
        pytest.skip("MLSF_DATA is not set")
    return Path(os.environ["MLSF_DATA"]).resolve()


@pytest.fixture(scope="session")
def clip(data):
    """The first 12 frames of raw drive 0005."""
    return data / "kitti/clip/2011_09_26/2011_09_26_drive_0005_sync"


@pytest.fixture(scope="session")
def rig():
    return read_rig("kitti")


@pytest.fixture
def mlsf(capsys):
    """Runs the `mlsf` command, and returns its exit status and what it printed."""

    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        printed = capsys.readouterr()
        return Outcome(stop.value.code, printed.out, printed.err)

    return run


@pytest.fixture(scope="session")
def need():
    """Imports a part of ROS 2. Without it a test skips, or fails if MLSF_REQUIRE_ROS is set."""

    def import_or_skip(module):
        if os.environ.get("MLSF_REQUIRE_ROS"):
            return importlib.import_module(module)
        return pytest.importorskip(
            module, reason=f"{module} is not installed", exc_type=ImportError
        )

    return import_or_skip
