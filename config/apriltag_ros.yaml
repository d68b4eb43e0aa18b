# A tag that apriltag_ros finds. Its poses are on tf alone. Set the robot, the camera and the tag.
/**:
  ros__parameters:
    mount: eye-in-hand
    base_frame: base_link
    flange_frame: tool0
    sensor_topic: ""
    # The frame_id of the images.
    sensor_frame: camera_color_optical_frame
    # FAMILY:ID, unless its tag.frames parameter names the tag.
    target_frame: "tag36h11:0"
    settle_time: 0.5
