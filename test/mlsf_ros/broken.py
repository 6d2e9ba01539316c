"""Runs an executable with one of its methods or functions broken.

Usage: broken.py MODULE:OWNER.NAME slow|failing|hanging EXECUTABLE [ARGUMENT...]
"""

import runpy
import sys
import time
from pkgutil import resolve_name

_, target, kind, *sys.argv = sys.argv
module, _, path = target.partition(":")
owner, _, name = path.rpartition(".")
holder = resolve_name(f"{module}:{owner}")
working = getattr(holder, name)


def broken(*arguments):
    if kind == "failing":
        raise RuntimeError("out of order")
    time.sleep(0.4 if kind == "slow" else 3600)
    return working(*arguments)


setattr(holder, name, broken)
runpy.run_path(sys.argv[0], run_name="__main__")
