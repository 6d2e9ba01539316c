sync:
  tolerance: 0.063
  timeout: 0.2625
  clocks: /front/image_raw=-37
detector:
  model: mlsf
  extra_model: light
  further_sectors: 1
  time_budget: 0.084
  labels: ''
  device: cpu
  threads: 1
  min_score: 0.315
  max_overlap: 0.5775
fault_monitor:
  checks: false
  failing_frames: 4
  recovery_frames: 6
  confidence: paper
  track_iou: 0.21
  merge_iou: 0.4725
  min_support: 0.42
  lead_weight: 3.15
clusterer:
  dbscan: sklearn
  max_range: 89.25
  body_margin: 0.5775
  min_height: 0.2625
  headroom: 0.21
  voxel: 0.21
  drop_mist: false
  radius: 0.42
  range_scaled: false
  min_points: 4
  join: false
  split: false
  min_score: 0.105
  region: path
  region_margin: 4.2
  region_width: 21.0
  crossing_speed: 14.7
fusion:
  association: overlap
  min_iou: 0.105
  weigh_scores: false
  min_score_to_name: 0.63
  min_score_alone: 0.525
  keep_single_sensor: false
  merge_pieces: false
  complete_boxes: false
  image_box: lidar
  label_memory: 1.05
tracker:
  backend: filterpy
  gate: 4.2
  position_noise: 0.0525
  agility: 1.05
  neutral_score: 0.315
  confirmation: 2.1
  coast_time: 0.2625
  memory: 2.1
image_tracker:
  backend: filterpy
  gate: 4.725
  neutral_score: 0.21
  confirmation: 1.575
  coast_time: 0.2625
  memory: 1.05
eba:
  rule: patch
  deceleration: 8.4
  brake_delay: 0.315
  brake_margin: 0.0945
  usual_age: 0.105
  standoff: 0.63
  warning_time: 2.625
  reaction_time: 1.05
  confirmation: 0.21
  hold: 0.42
  min_speed: 1.05
  ground_clearance: 0.2625
  camera_range: 63.0
  patch_length: 5.25
  patch_width: 1.68
heartbeat:
  stale_after: 0.42
sensor_monitor:
  checks: false
  min_range: 52.5
