"""Diagnoses the cameras, the LiDARs and the ego motion, and merges the cameras' boxes."""
