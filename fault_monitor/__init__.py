"""Camera health, and the one set of 2D boxes that fusion receives."""

from mlsf_core import _moved  # noqa: F401
