"""The command, the offline pipeline, recordings, the simulator, training and drawing."""

from mlsf_core import _moved  # noqa: F401
