"""Judges each LiDAR: how far it sees, and whether it is still aligned."""
