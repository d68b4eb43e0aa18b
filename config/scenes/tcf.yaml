/**/collector:
  ros__parameters:
    kind: tcf
    mount: eye-in-hand
    options: "{sensor_unit: px, tool_z: 0.15}"
    new_distance: 0.003

/**/sim_cell:
  ros__parameters:
    scene: tcf
