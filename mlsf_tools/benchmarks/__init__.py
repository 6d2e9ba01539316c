"""The benchmarks of `mlsf bench`. Each is a module with a function `results(workload)`."""
