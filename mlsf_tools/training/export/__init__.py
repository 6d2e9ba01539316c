"""From a trained network to a file for the Edge TPU."""
