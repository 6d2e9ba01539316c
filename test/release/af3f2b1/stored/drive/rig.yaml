format: 1
lidar:
  frame: velodyne
  height: 1.73
  roll_pitch_yaw: [0.0, 0.0, 0.0]
vehicle: {front: 2.9, length: 4.8, width: 1.815, height: 1.9, centre_y: 0.0}
cameras:
- name: image_02
  size: [166, 50]
  focal_length: [96.43740595813205, 96.20502666666667]
  principal_point: [81.4708887278583, 23.0472]
  position: [0.2701, 0.0579, -0.07199999999999998]
  roll_pitch_yaw: [0.010560000000000078, -0.010449999999999996, 0.00011999999999999999]
motion_frames: {}
more_lidars:
- name: rear
  position: [-1.9, 0.25, -1.1]
  roll_pitch_yaw: [0.0, 0.05, 3.0]
