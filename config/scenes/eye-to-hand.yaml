/**/collector:
  ros__parameters:
    mount: eye-to-hand

/**/sim_cell:
  ros__parameters:
    scene: eye-to-hand
