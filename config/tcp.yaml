# A tool's tip from touches. There is no sensor: call take_sample at each touch.
/**/collector:
  ros__parameters:
    kind: tcp
    base_frame: base_link
    flange_frame: tool0
    options: "{tool_frame: tool_tip}"
