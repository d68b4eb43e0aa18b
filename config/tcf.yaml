# A camera on the flange that sees one dot. For a tool over a tablet, make the mount eye-to-hand.
/**/collector:
  ros__parameters:
    kind: tcf
    mount: eye-in-hand
    base_frame: base_link
    flange_frame: tool0
    # A PointStamped whose x and y are the dot's, from the image's centre.
    sensor_topic: /dot
    # reference_z is the z of the tip that makes the touch-off, in the flange frame.
    options: "{sensor_unit: px, reference_z: 0.12, tool_frame: camera_tcf}"
    # The shifts have to keep the dot in view, so they are small.
    new_distance: 0.003
