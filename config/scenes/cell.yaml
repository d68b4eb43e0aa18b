/**/collector:
  ros__parameters:
    kind: cell
    cell: |
      frames:
        sim_camera_optical: {parent: flange, topic: reading, target: sim_board}
        sim_ceiling_optical: {parent: base, topic: ceiling/reading, target: sim_marker}
        sim_tracker: {parent: base, topic: tracker/reading, target: sim_ball}
        sim_board: base
        sim_marker: flange
        sim_ball: flange

/**/sim_cell:
  ros__parameters:
    scene: cell
