# A RealSense under realsense2_camera's rs_launch.py. Launch with detector:=true, and set the robot.
/**/detector:
  ros__parameters:
    # A D405's is /camera/camera/color/image_rect_raw.
    image_topic: /camera/camera/color/image_raw
    # The colour images have their distortion, a D405's too.
    raw: true
    target: charuco:5x7:30mm:22mm:6X6_250

/**:
  ros__parameters:
    mount: eye-in-hand
    base_frame: base_link
    flange_frame: tool0
    sensor_topic: detection
    settle_time: 0.5
