"""Runs the pipeline under qemu-user, where instructions are counted in place of time."""
