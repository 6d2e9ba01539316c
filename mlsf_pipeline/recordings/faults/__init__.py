"""Injects sensor faults into a recording."""
