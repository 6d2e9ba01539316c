"""ROS bags: their storage formats, their sensors' topics, and frames from their messages."""
