"""From scans and images to tracked objects."""

from mlsf_core import _moved  # noqa: F401
