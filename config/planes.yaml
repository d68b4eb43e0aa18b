# The arm's own geometry, from a probe that touches a plate in three positions.
/**/collector:
  ros__parameters:
    kind: planes
    base_frame: base_link
    flange_frame: tool0
    # A Bool, a WrenchStamped or a Range.
    sensor_topic: /probe
    # For a WrenchStamped: newtons beyond the free tool's force.
    contact_force: 5.0
    options: "{probe_radius: 0.003, tool_frame: probe_tip}"
