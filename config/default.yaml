# Every setting at its default, as `mlsf parameters` prints it.

# Pairing of scans, images and ego motion.
sync:
  # Largest difference of stamps within one frame, s.
  tolerance: 0.06
  # How long a frame waits for a missing input, s.
  timeout: 0.25
  # Corrects stamps: TOPIC=SECONDS to add or TOPIC=receipt, with commas; or receipt for all.
  clocks: ""

# The neural network that finds road users in images.
detector:
  # A .tflite, .onnx or Darknet .weights file, or the name of a shipped one.
  model: "mlsf"
  # The model of cameras that look the same way as another. Empty for the main one's.
  extra_model: "light"
  # How many sectors besides the main one are looked at in a frame; they take turns. With 0, a replay looks at all, and the live graph at as many as fit into `time_budget`.
  further_sectors: 0
  # The time that the live graph may spend on one frame's images before sectors take turns, s.
  time_budget: 0.08
  # A foreign model's label file, one class a line. Empty for COCO's classes.
  labels: ""
  # `cpu`, `edgetpu`, one of several as `edgetpu:1` or `edgetpu:usb:0`, or `auto`.
  device: "cpu"
  # Of each model's inference on the CPU. With 0, the live graph shares out the cores, and all else takes one.
  threads: 0
  # Boxes that score less are dropped.
  min_score: 0.3
  # Of two boxes of one class with a higher IoU, the weaker is dropped.
  max_overlap: 0.55

# Camera health, and the merging of all cameras' boxes.
fault_monitor:
  # Judges each camera by its images and the LiDAR. Without, only a missing stream is a fault.
  checks: true
  # Frames in a row with a severe fault, or without an image, until a camera is FAILED.
  failing_frames: 3
  # Most frames for which a camera keeps its status after its fault has gone.
  recovery_frames: 5
  # The update of K: bounded and recovering, the paper's equation (9), or none.
  confidence: "bounded"
  # Least IoU at which a camera's box matches a track.
  track_iou: 0.2
  # Least IoU at which two cameras' boxes, carried into the main view, are one object.
  merge_iou: 0.45
  # Least share of the weight of the cameras that can see an object which must detect it.
  min_support: 0.4
  # How many others the camera with the full network and the depth map counts for.
  lead_weight: 3.0

# Ground removal, clustering and boxes.
clusterer:
  # Whose DBSCAN runs. Both give the same clusters.
  dbscan: "tuned"
  # Points farther than this are ignored, m.
  max_range: 85.0
  # Returns this close to the vehicle's sides are its own mirrors and mounts, m.
  body_margin: 0.55
  # Points lower than this above the ground are ground, kerbs included, m.
  min_height: 0.25
  # What hangs more than this above the vehicle's height gets no box, m.
  headroom: 0.2
  # The width of the voxels that points are merged in, which are twice as tall, m.
  voxel: 0.2
  # Whether sparse, dim returns near the vehicle are dropped as spray.
  drop_mist: true
  # DBSCAN's neighbourhood at the LiDAR, m.
  radius: 0.4
  # Whether the neighbourhood grows with range, as the gaps between points do.
  range_scaled: true
  # The voxels in a neighbourhood, its centre included, that make the centre a core point. A LiDAR whose beams are 1° or more apart needs one.
  min_points: 3
  # Whether a car's roof, seen apart from its bonnet or boot, is joined to it.
  join: true
  # Whether a long, bent or hollow cluster is cut into boxes that hug its points.
  split: true
  # Boxes on thinner evidence are dropped, from 0 to 1.
  min_score: 0.1
  # The region of interest: all round, or along the driving path and growing with speed.
  region: "all"
  # How far beside the driving path that region reaches at the least, m.
  region_margin: 4.0
  # How far to each side of the path's middle it widens for crossing traffic, m.
  region_width: 20.0
  # The speed of the fastest crossing traffic that it widens for, m/s.
  crossing_speed: 14.0

# Fusion of camera boxes with LiDAR objects.
fusion:
  # Whether a match must also suit the box's range and class, or only overlap it in the image.
  association: "overlap_and_range"
  # Least intersection over union of a camera box and the image of its LiDAR object.
  min_iou: 0.1
  # Raises or lowers a camera box's score by what the LiDAR has in its place.
  weigh_scores: true
  # With `weigh_scores`, the weighed score from which a box gives a LiDAR object its class.
  min_score_to_name: 0.6
  # With `weigh_scores`, the score that a box needs where the LiDAR has points but no object.
  min_score_alone: 0.5
  # Keeps what only one of two working sensors sees. A sensor that is alone always counts.
  keep_single_sensor: true
  # Joins the LiDAR objects that are parts of one detected road user.
  merge_pieces: true
  # Grows a classified box to its class's size, on the sides that the LiDAR cannot see.
  complete_boxes: true
  # Which sensor gives the image box of an object that both see.
  image_box: "camera"
  # ODSF: how long a LiDAR track in the camera's view keeps its class without a camera box, s.
  label_memory: 1.0

# Tracking of 3D objects.
tracker:
  # Whose UKF runs. Both give the same tracks; filterpy's is far slower.
  backend: "batched"
  # How far from its track's prediction an object may be, in standard deviations.
  gate: 4.0
  # Standard deviation of a near face, for objects that state no covariance, m.
  position_noise: 0.05
  # Scales every class's process noise: more follows manoeuvres sooner, and noise too.
  agility: 1.0
  # A detection that scores above this is evidence for its track, and one below it against.
  neutral_score: 0.3
  # The evidence from which a track is reported, in log odds. A cluster adds up to 1 a frame.
  confirmation: 2.0
  # How long a well-established track is still reported after it was last seen, s.
  coast_time: 0.25
  # The longest that a hidden track is kept, so that it returns under its id, s.
  memory: 2.0

# Tracking of boxes in the image.
image_tracker:
  # Whose UKF runs. Both give the same tracks; filterpy's is far slower.
  backend: "batched"
  # How far from its track's prediction a box may be, in standard deviations.
  gate: 4.5
  # A detection that scores above this is evidence for its track, and one below it against.
  neutral_score: 0.2
  # The evidence from which a track is reported, in log odds.
  confirmation: 1.5
  # How long a well-established track is still reported after it was last seen, s.
  coast_time: 0.25
  # The longest that a hidden track is kept, so that it returns under its id, s.
  memory: 1.0

# When to warn and when to brake.
eba:
  # Overlap of the predicted outlines, or paper 3's box corner in a fixed patch.
  rule: "prediction"
  # What full braking achieves; lower it for a wet road or a heavy vehicle, m/s².
  deceleration: 8.0
  # From a frame's stamp to full braking, s.
  brake_delay: 0.3
  # Brakes vary, so braking aims at this share of its distance where that exceeds `standoff`.
  brake_margin: 0.09
  # The part of that which passes before the alert. An older frame is acted on earlier, s.
  usual_age: 0.1
  # The gap that braking should leave, m.
  standoff: 0.6
  # The time to collision at which to warn, from town speed up, s.
  warning_time: 2.5
  # How long before BRAKE to warn at the latest, s.
  reaction_time: 1.0
  # How long an object must be on a collision course before any alert, s.
  confirmation: 0.2
  # How long an alert outlasts its threat, s.
  hold: 0.4
  # Slower than this, the driver is manoeuvring and no alert starts, m/s.
  min_speed: 1.0
  # The height of what the vehicle can drive over, m.
  ground_clearance: 0.25
  # How far ahead of the bumper a working camera finds a car, m.
  camera_range: 60.0
  # Of the patch rule's patch, from the bumper, m.
  patch_length: 5.0
  # Of the patch rule's patch, m.
  patch_width: 1.6

# The live alert's watchdog.
heartbeat:
  # Time without tracks until the alert is UNAVAILABLE, s. Late data shortens it.
  stale_after: 0.4

# The health of the LiDAR, the ego motion and the stamps.
sensor_monitor:
  # Judges the LiDAR and the ego motion by the scans. Without, any scan is taken for healthy.
  checks: true
  # A LiDAR that sees less far than this in every direction, in the open, is DEGRADED, m.
  min_range: 50.0
