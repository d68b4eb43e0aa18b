/**/collector:
  ros__parameters:
    kind: clouds
    mount: eye-in-hand
    sensor_topic: image

/**/sim_cell:
  ros__parameters:
    scene: depth
    rest_time: 0.9
