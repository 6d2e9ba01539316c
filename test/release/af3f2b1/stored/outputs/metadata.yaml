rosbag2_bagfile_information:
  compression_format: ''
  compression_mode: ''
  custom_data: null
  duration:
    nanoseconds: 0
  files:
  - duration:
      nanoseconds: 0
    message_count: 5
    path: outputs.db3
    starting_time:
      nanoseconds_since_epoch: 1700000000123456789
  message_count: 5
  relative_file_paths:
  - outputs.db3
  ros_distro: rosbags
  starting_time:
    nanoseconds_since_epoch: 1700000000123456789
  storage_identifier: sqlite3
  topics_with_message_count:
  - message_count: 1
    topic_metadata:
      name: /mlsf/sector_depth_maps
      offered_qos_profiles: ''
      serialization_format: cdr
      type: mlsf/msg/DepthMapArray
      type_description_hash: 
        RIHS01_0a478cdaf2004c7ba09999cfbced850ef9a2ec3b7f0b282c492ab4e72da051a6
  - message_count: 1
    topic_metadata:
      name: /mlsf/resting_cameras
      offered_qos_profiles: ''
      serialization_format: cdr
      type: mlsf/msg/CameraNames
      type_description_hash: 
        RIHS01_4c9850f4dff7dc2adb2611cd0cb5bb72dbc214ed225d657bc35f240d62e20cc4
  - message_count: 1
    topic_metadata:
      name: /mlsf/sector_detections
      offered_qos_profiles: ''
      serialization_format: cdr
      type: mlsf/msg/SectorDetectionsArray
      type_description_hash: 
        RIHS01_aee41ec9308cdf0898463933f084b001525c6cab8bd4c883b9aacb2d3d33894c
  - message_count: 1
    topic_metadata:
      name: /mlsf/track_boxes
      offered_qos_profiles: ''
      serialization_format: cdr
      type: mlsf/msg/CameraBoxArray
      type_description_hash: 
        RIHS01_96cad198fab873bc04a436768633de292bd2edf71200c2c863eac7c2f1adcd76
  - message_count: 1
    topic_metadata:
      name: /mlsf/sensor_health
      offered_qos_profiles: ''
      serialization_format: cdr
      type: mlsf/msg/SensorHealthArray
      type_description_hash: 
        RIHS01_eb652d6d17eb14360371980e1e021c35a81b3b30359b512ad4ea726e255a29f2
  version: 8
