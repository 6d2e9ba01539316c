"""Every ROS 2 node, and all else that imports rclpy."""
