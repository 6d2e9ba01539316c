"""LiDAR odometry on the ground plane, at a small part of the clusterer's cost."""
