# The papers' own rules, for comparison. Every key that is left out keeps its default.

eba:
  rule: patch        # paper 3: brake when a box's corner lies in a fixed patch before the bumper
  patch_length: 5.0
  patch_width: 1.6

fusion:                      # paper 3
  association: overlap       # a match is an overlap in the image
  min_iou: 0.7
  keep_single_sensor: false  # an object needs both sensors
  weigh_scores: false
  merge_pieces: false
  complete_boxes: false
  image_box: lidar           # the LiDAR's box wins

fault_monitor:       # paper 2
  confidence: paper  # equation (9)
  checks: false      # cameras are judged only by each other
  lead_weight: 1.0
