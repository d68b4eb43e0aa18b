/**/collector:
  ros__parameters:
    kind: part
    options: "{sigma: 0.00004, max_shift: 0.02, max_turn: 0.1, part_frame: sim_part}"

/**/sim_cell:
  ros__parameters:
    scene: part
