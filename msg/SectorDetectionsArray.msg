# All sectors of one frame, the main camera's first. An object in an overlap may be in two.
std_msgs/Header header
SectorDetections[] sectors
