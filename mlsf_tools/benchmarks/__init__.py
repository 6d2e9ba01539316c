"""`mlsf bench`. Each name below is a module here with a `results(workload)` function."""

BENCHMARKS = ("lidar", "ukf", "frame", "scaling", "live", "endurance")
USUAL = BENCHMARKS[:-1]
