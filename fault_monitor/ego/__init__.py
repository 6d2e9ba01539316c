"""Judges the reported ego motion and the stamps."""
