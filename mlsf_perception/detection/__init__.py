"""The detector: the network's inputs, its runtime and its outputs."""
