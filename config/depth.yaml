# A depth camera or a line laser on the flange, from views of a table. docs/depth.md has good poses.
/**/collector:
  ros__parameters:
    kind: clouds
    mount: eye-in-hand
    base_frame: base_link
    flange_frame: tool0
    # A PointCloud2, a LaserScan, or a depth image with its camera_info beside it.
    sensor_topic: /camera/depth/points
    # For a sphere, its radius in metres:
    # options: "{radius: 0.04}"
