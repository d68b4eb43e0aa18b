# A part's frame, from a calibrated sensor that the robot brings to each nominal feature.
# For a local compensation, make the kind compensation and the options "{region: NAME}".
/**/collector:
  ros__parameters:
    kind: part
    robot_source: tf
    base_frame: base_link
    # The sensor's own frame, so that a reading is the feature's deviation.
    flange_frame: camera_tcf
    # A PointStamped or a pose of the feature in that frame, in metres.
    sensor_topic: /feature
    options: >-
      {axes: xy, planar: true, sigma: 0.00005, max_shift: 0.01, max_turn: 0.1,
      part_pose: [0.5, 0, 0.1, 0, 0, 0, 1], part_frame: part}
