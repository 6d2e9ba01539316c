format: 1
lidar:
  frame: roof
  height: 2.1
  roll_pitch_yaw: [0.01, 0.02, 1.5]
  sweep: {duration: 0.05, clockwise: false, start: 1.5, stamped_at: 1.0}
  origin: [1.3, 0.1, 2.1]
vehicle: {front: 2.5, length: 5.2, width: 2.0, height: 2.3, centre_y: 0.1}
cameras:
- name: front
  size: [640, 480]
  focal_length: [500.0, 510.0]
  principal_point: [320.0, 240.0]
  position: [1.0, 0.0, -0.5]
  roll_pitch_yaw: [0.0, 0.0, 0.0]
- name: left
  size: [640, 480]
  focal_length: [500.0, 510.0]
  principal_point: [320.0, 240.0]
  position: [5.551115123125783e-17, 0.9999999999999999, -0.5]
  roll_pitch_yaw: [0.0, 0.0, 0.8]
  lens:
    model: equidistant
    coefficients: [0.1, -0.02, 0.003, 0.0]
motion_frames:
  imu_link:
    position: [-0.8, 0.3, -1.0]
    roll_pitch_yaw: [0.0, 0.0, 0.0]
more_lidars:
- name: rear
  position: [-1.9, 0.25, -1.1]
  roll_pitch_yaw: [0.0, 0.05, 3.0]
