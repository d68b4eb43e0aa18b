/**/collector:
  ros__parameters:
    mount: eye-in-hand
    sensor_topic: detection

/**/detector:
  ros__parameters:
    image_topic: image
    target: charuco:7x5:36mm:27mm:4X4_50

/**/sim_cell:
  ros__parameters:
    scene: arm
    rest_time: 0.9
