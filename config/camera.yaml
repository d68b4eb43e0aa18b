# Hand-eye from a camera's images. Give it to calibrate.launch.py together with detector:=true.
/**/detector:
  ros__parameters:
    # Image or CompressedImage. Its camera_info is looked for beside it.
    image_topic: /camera/image_raw
    # `calib-ros target SPEC FILE.pdf` prints it.
    target: charuco:5x7:30mm:22mm:6X6_250

/**/collector:
  ros__parameters:
    mount: eye-in-hand
    base_frame: base_link
    flange_frame: tool0
    sensor_topic: detection
    settle_time: 0.5
