# One scan, drawn as on the depth_map topic for the leading camera of each further sector.
std_msgs/Header header
string[] cameras
uint32 height
uint32 width
uint8[] data  # for each camera, height x width x 3 bytes
