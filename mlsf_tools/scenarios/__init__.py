"""Closed-loop tests of the brake assist in the simulator."""
