"""Types, settings and pairing by stamp, shared by every stage."""

from mlsf_core import _moved  # noqa: F401

VERSION = "0.1.0"
