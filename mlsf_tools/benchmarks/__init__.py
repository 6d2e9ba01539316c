"""`mlsf bench`. Each name below is a module here with a `results(workload)` function."""

BENCHMARKS = ("lidar", "ukf", "ego", "frame", "scaling", "live", "endurance")
USUAL = BENCHMARKS[:-1]
