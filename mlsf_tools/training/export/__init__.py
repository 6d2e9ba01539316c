"""Turns a trained network into a file for the Edge TPU: prune, quantise, check and compile."""
