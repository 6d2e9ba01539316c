std_msgs/Header header
CameraHealth[] cameras
