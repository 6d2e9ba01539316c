"""Reads labelled image sets, and makes model-labelled ones with a large detector, the teacher."""
