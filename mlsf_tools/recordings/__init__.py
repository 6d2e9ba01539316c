"""Readers of KITTI's labels and benchmarks."""
