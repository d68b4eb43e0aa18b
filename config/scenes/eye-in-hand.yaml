/**/collector:
  ros__parameters:
    mount: eye-in-hand

/**/sim_cell:
  ros__parameters:
    scene: eye-in-hand
