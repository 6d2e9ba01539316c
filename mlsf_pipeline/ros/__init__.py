"""The graph as ROS 2 nodes."""
