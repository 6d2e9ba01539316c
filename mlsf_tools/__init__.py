"""The `mlsf` command, and the training, evaluation, scenarios and benchmarks that it runs."""
