# A road user in one camera's image.
int64 NO_ID=-1

Box2D box
string label
float64 score  # from 0 to 1
float64 depth  # m along the optical axis; NaN where no LiDAR points fall in the box
int64 id -1    # stays with the object once it is tracked in the image
