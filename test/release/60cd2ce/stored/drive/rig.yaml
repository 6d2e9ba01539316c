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
  position: [0.2701000000000001, 0.05790000000000003, -0.07200000000000002]
  roll_pitch_yaw: [0.01056, -0.01045000000000007, 0.00011999999999999945]
- name: image_03
  size: [166, 50]
  focal_length: [96.43740595813205, 96.20502666666667]
  principal_point: [81.4708887278583, 23.0472]
  position: [0.2703000000000001, -0.4748000000000002, -0.07490000000000002]
  roll_pitch_yaw: [0.01056, -0.01045000000000007, 0.00011999999999999945]
motion_frames: {}
