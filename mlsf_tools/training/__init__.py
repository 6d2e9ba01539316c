"""Labelling, training and export of the detectors. A vehicle never imports this package."""
