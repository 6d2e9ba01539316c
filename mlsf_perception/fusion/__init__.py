"""Joins what the camera and the LiDAR see: before tracking (OCSF) or after it (ODSF)."""
