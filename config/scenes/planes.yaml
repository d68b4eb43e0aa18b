/**/collector:
  ros__parameters:
    kind: planes
    options: >-
      {tool_frame: sim_probe, fixed_base: true, planes: [
      "floor:0,0,1:-740mm",
      "middle:0.00000000,-0.17364818,0.98480775:-433.3154mm",
      "top:0.08715574,0.17298739,0.98106026:-235.4545mm"]}

/**/sim_cell:
  ros__parameters:
    scene: planes
    move_time: 0.08
    rest_time: 0.2
