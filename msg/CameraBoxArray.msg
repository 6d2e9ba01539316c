# For each object of the Object3DArray with the same stamp, in its order: its box in the camera
# that shows it best. The arrays are flat, since a street has hundreds of objects.
std_msgs/Header header
string[] cameras  # empty for an object that no camera faces
float64[] boxes   # left, top, right and bottom of each, in that camera's pixels
bool[] clear      # that camera works, has looked, and has the object whole and unhidden in view
