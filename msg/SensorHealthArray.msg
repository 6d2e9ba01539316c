# What the sensor monitor has found for one frame. The stamp is the frame's.
std_msgs/Header header
SensorHealth[] sensors

bool has_ego_speed
geometry_msgs/Twist ego  # the one estimate of the LiDAR's motion, in the vehicle's axes
string ego_source        # a topic, or "scenery"
bool speed_in_doubt      # the LiDAR works, and shows no scenery that confirms the speed
bool turn_in_doubt       # likewise for the yaw rate

int64 clock_correction   # ns; added to the stamp, it gives a time without jitter or clock steps
