# A real cell. Copy this file, edit it, and give it to calibrate.launch.py as config:=FILE.
# docs/nodes.md lists every parameter. Units are metres, radians and seconds.
# These apply to every node, so that the monitor reads the cell as the collector does.
/**:
  ros__parameters:
    # eye-in-hand: the sensor rides on the flange. eye-to-hand: it is fixed, and the target rides.
    mount: eye-in-hand
    base_frame: base_link
    flange_frame: tool0

    # joint_states (with the URDF from /robot_description, or from the file named in urdf), or tf.
    robot_source: joint_states
    joint_states_topic: /joint_states

    # The target's pose in the sensor's frame: PoseStamped, PoseWithCovarianceStamped,
    # TransformStamped, PointStamped, or a list of markers, of which marker_id picks one.
    # If your detector publishes to tf instead, make this "" and name both frames.
    sensor_topic: /target_pose
    marker_id: ""
    sensor_frame: ""
    target_frame: ""

    # How long the robot must have stood still. Raise it if the sensor stamps its readings late.
    settle_time: 0.5

    # The robot is moved only if this is true and a goal asks for it.
    # Collisions are checked only where MoveIt runs.
    allow_motion: false
    controller: /joint_trajectory_controller/follow_joint_trajectory
