# The 3D objects of one frame. The stamp is the frame's; the frame id is the LiDAR's.
std_msgs/Header header
uint8 sensors            # Object3D's bits: the sensors that delivered this frame
Object3D[] objects

bool has_ego_speed
geometry_msgs/Twist ego  # the motion that the tracker compensated for
