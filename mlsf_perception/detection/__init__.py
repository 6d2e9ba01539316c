"""From images to 2D boxes: the network's inputs, its runtime, and the decoding of its outputs."""
