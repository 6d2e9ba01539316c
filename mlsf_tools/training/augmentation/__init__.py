"""Varies the training examples, so that the detector learns more than the data shows."""
