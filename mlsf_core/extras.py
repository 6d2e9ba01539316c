"""Libraries that only some uses need."""

import importlib.util

from mlsf_core.errors import InputError


def require(module: str, extra: str) -> None:
    """Names the extra that brings `module`, if that is not installed."""
    if importlib.util.find_spec(module) is None:
        raise InputError(f"this needs {module}: pip install '.[{extra}]' in the checkout")
