# One camera's boxes. The stamp is the frame's; the frame id is the camera's name.
std_msgs/Header header
bool has_image  # false: the camera gave nothing, which is not an empty road
Detection2D[] detections

bool leads          # this camera had the full network and the depth map
ImageSurvey survey  # for the fault monitor
