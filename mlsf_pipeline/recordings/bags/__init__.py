"""Reads ROS bags as frames, and writes frames as ROS messages and bags."""
