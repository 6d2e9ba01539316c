"""The perception stages as ROS 2 nodes."""
