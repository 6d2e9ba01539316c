uint8 OK=0
uint8 DEGRADED=1
uint8 FAILED=2

string camera
uint8 status
float64 confidence   # K: its share of the trust in all cameras, from 0 to 1
string cause         # empty while it is OK
Box2D[] bad_regions  # in its own image
