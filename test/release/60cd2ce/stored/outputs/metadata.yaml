rosbag2_bagfile_information:
  compression_format: ''
  compression_mode: ''
  custom_data: null
  duration:
    nanoseconds: 0
  files:
  - duration:
      nanoseconds: 0
    message_count: 4
    path: outputs.db3
    starting_time:
      nanoseconds_since_epoch: 1700000000123456789
  message_count: 4
  relative_file_paths:
  - outputs.db3
  ros_distro: rosbags
  starting_time:
    nanoseconds_since_epoch: 1700000000123456789
  storage_identifier: sqlite3
  topics_with_message_count:
  - message_count: 1
    topic_metadata:
      name: /mlsf/detections
      offered_qos_profiles: ''
      serialization_format: cdr
      type: mlsf/msg/Detection2DArray
      type_description_hash: 
        RIHS01_c1e36238ffa3b64c490345c9b4015df350f0c4eeffcc685b598db9e7e69907df
  - message_count: 1
    topic_metadata:
      name: /mlsf/camera_health
      offered_qos_profiles: ''
      serialization_format: cdr
      type: mlsf/msg/CameraHealthArray
      type_description_hash: 
        RIHS01_f2d7befc004a5fd3bc1d888477de3293749497adf7f1c57b777a1e6bab285837
  - message_count: 1
    topic_metadata:
      name: /mlsf/alert
      offered_qos_profiles: ''
      serialization_format: cdr
      type: mlsf/msg/Alert
      type_description_hash: 
        RIHS01_f59d46665cf923f3d7ed74174636567a7327526e5031888d3cd0b26720314a57
  - message_count: 1
    topic_metadata:
      name: /mlsf/tracks
      offered_qos_profiles: ''
      serialization_format: cdr
      type: mlsf/msg/Object3DArray
      type_description_hash: 
        RIHS01_4d45e2c8eebff6756598cf407a19304b8a31fa4c6803233a0b492f13c924b636
  version: 8
