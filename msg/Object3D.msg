# A cluster, a fused object or a track, in the LiDAR's frame. SI units.
int64 NO_ID=-1
uint8 CAMERA=1
uint8 LIDAR=2

int64 id -1                         # stays with a track for its life
string label                        # car, pedestrian, cyclist, unknown, or another of the model's
float64 score                       # from 0 to 1
uint8 sensors                       # CAMERA, LIDAR or both, as bits

geometry_msgs/Point position        # the centre of the box
geometry_msgs/Vector3 size          # length (along the yaw), width, height
float64 yaw

geometry_msgs/Vector3 velocity      # over the ground if the ego speed is known, else relative
geometry_msgs/Vector3 acceleration
float64 yaw_rate
float64[16] covariance              # of x, y, vx, vy, row by row; all zero if unknown

bool has_box
Box2D box                           # in the main camera's image
