"""KITTI's raw drives, benchmarks and labels."""
