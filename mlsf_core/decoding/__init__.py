"""Turns sensor messages into arrays, whether they come from ROS or from a bag."""
