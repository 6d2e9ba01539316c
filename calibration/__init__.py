"""The rig: where the cameras and the LiDAR sit on the vehicle."""
