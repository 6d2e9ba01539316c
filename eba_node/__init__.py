"""Emergency brake assist: the driving path, the threats on it and the alert."""

from mlsf_core import _moved  # noqa: F401
