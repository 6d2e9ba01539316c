std_msgs/Header header
string[] cameras
