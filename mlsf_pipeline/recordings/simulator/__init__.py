"""A small world of boxes, seen by a ray-cast LiDAR and cameras."""
