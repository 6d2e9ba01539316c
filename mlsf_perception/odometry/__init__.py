"""LiDAR odometry on the ground plane, at a small fraction of the clusterer's cost.

A scan is reduced to a panorama, and that to landmarks, which are registered with those of the
previous scan. Positions and directions in the plane are complex numbers, x + iy.
"""
