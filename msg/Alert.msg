# The brake alert, and a heartbeat: silence for longer than valid_for means UNAVAILABLE.
uint8 UNAVAILABLE=0
uint8 SAFE=1
uint8 WARN=2
uint8 BRAKE=3

std_msgs/Header header                 # the stamp of the last frame that was judged
uint8 level
string reason
float64 time_to_collision              # s; NaN without a threat
int64 object_id -1                     # the track that threatens, or -1
builtin_interfaces/Duration valid_for  # from its arrival, on a steady clock
geometry_msgs/Point[] path             # the outline of the driving path; z is not used
