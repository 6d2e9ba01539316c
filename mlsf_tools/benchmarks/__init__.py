"""`mlsf bench`. Each name below is a module here with a `results(workload)` function."""

from pathlib import Path

BENCHMARKS = (
    "lidar",
    "ukf",
    "ego",
    "frame",
    "scaling",
    "live",
    "jobs",
    "endurance",
    "board",
    "fused",
)
USUAL = BENCHMARKS[:-4]
ARM64 = Path(".workspace/arm64")
"""Where `scripts/set_up_arm64` is expected to have put its Python."""
