"""Camera health, and the one set of 2D boxes that fusion receives."""
