"""Conversions between the stages' types and ROS messages."""
