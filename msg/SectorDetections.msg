# The boxes of one sector: of a camera, and of those that show nothing beyond its view.
Detection2DArray detections  # its frame id is that camera's name, and the boxes are in its image
Box2D[] bad_regions          # where the lack of a box says nothing
