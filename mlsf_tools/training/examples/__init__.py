"""The sources of training examples: KITTI, labelled images, and the simulator."""
