"""Drivers that feed a live graph for `mlsf bench`, and measure its time or its instructions."""
