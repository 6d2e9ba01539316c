# The health of a LiDAR, or of the ego motion.
uint8 OK=0
uint8 DEGRADED=1
uint8 FAILED=2

string name    # lidar or ego; with several LiDARs, also lidar/<name> for each
uint8 status
string cause   # empty while it is OK
float64 range  # how far a LiDAR can see along the path, from the bumper, m; otherwise NaN
