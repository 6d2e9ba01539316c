# A car with six cameras and two LiDARs, for the simulator. kitti.yaml explains the keys.
format: 1

# The simulator gives each LiDAR 200°: one faces forwards and the other backwards.
lidar: {frame: lidar, height: 1.73}
more_lidars: [{name: rear_lidar, position: [-0.4, 0, 0], roll_pitch_yaw: [0, 0, 3.1416]}]

vehicle: {front: 2.4, length: 4.8, width: 1.815, height: 1.9}

# Each sees 80°, so neighbours overlap by 20° in the distance, and by less close by.
cameras:
  - &camera
    name: front
    size: [640, 288]
    focal_length: [381.4, 381.4]
    principal_point: [320, 120]
    position: [0.6, 0.0, -0.1]
    roll_pitch_yaw: [0, 0, 0.0]
  - <<: *camera
    name: front_left
    position: [0.3, 0.4, -0.1]
    roll_pitch_yaw: [0, 0, 1.0472]
  - <<: *camera
    name: front_right
    position: [0.3, -0.4, -0.1]
    roll_pitch_yaw: [0, 0, -1.0472]
  - <<: *camera
    name: rear_left
    position: [-0.3, 0.4, -0.1]
    roll_pitch_yaw: [0, 0, 2.0944]
  - <<: *camera
    name: rear_right
    position: [-0.3, -0.4, -0.1]
    roll_pitch_yaw: [0, 0, -2.0944]
  - <<: *camera
    name: rear
    position: [-0.6, 0.0, -0.1]
    roll_pitch_yaw: [0, 0, 3.1416]
