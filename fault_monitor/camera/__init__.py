"""Judges each camera, and merges the cameras' boxes by that judgement (FDA and GNMS)."""
