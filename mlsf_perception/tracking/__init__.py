"""Follows objects from frame to frame, on the ground and in the image."""
