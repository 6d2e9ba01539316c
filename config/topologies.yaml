# Each topology's nodes, named as their executables, with the topics that each reads and writes.
# <camera> stands for every camera of the rig, and <ego> for twist, odom or imu.
# Of a feedback topic, a node gets the message of the previous frame.
# A node's side is its computer, when the graph is spread over several.

ocsf:  # centralised: fuse the two sensors' boxes, then track
  depth_map: &depth_map {reads: [points], feedback: camera_health, writes: [depth_map]}
  detector: &detector
    {reads: [depth_map, <camera>/image], feedback: camera_health, writes: [<camera>/detections]}
  fault_monitor: &fault_monitor
    {reads: [<camera>/detections], feedback: tracks, writes: [detections, camera_health]}
  clusterer: &clusterer {reads: [points], writes: [clusters]}
  fusion: {reads: [clusters, detections], writes: [objects]}
  tracker: &tracker {reads: [objects, <ego>], writes: [tracks]}
  eba: &eba {reads: [tracks], writes: [alert]}

odsf:  # decentralised: track in each sensor, then fuse the tracks
  depth_map: {<<: *depth_map, side: lidar}
  detector: {<<: *detector, side: camera}
  fault_monitor: {<<: *fault_monitor, side: camera}
  image_tracker: {reads: [detections], writes: [image_tracks], side: camera}
  clusterer: {<<: *clusterer, side: lidar}
  tracker: {reads: [clusters, <ego>], writes: [lidar_tracks], side: lidar}
  track_fusion: {reads: [lidar_tracks, image_tracks, <ego>], writes: [tracks], side: centre}
  eba: {<<: *eba, side: centre}

camera:
  detector: {reads: [<camera>/image], feedback: camera_health, writes: [<camera>/detections]}
  fault_monitor: *fault_monitor
  fusion: {reads: [detections], writes: [objects]}
  tracker: *tracker
  eba: *eba

lidar:
  clusterer: *clusterer
  tracker: {reads: [clusters, <ego>], writes: [tracks]}
  eba: *eba
