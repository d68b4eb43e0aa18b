# The simulated cell, for sim.launch.py and ./run demo. The scene's file in scenes/ comes on top.
/**/collector:
  ros__parameters:
    base_frame: puma_base
    flange_frame: puma_flange
    joint_states_topic: joint_states
    robot_description_topic: robot_description
    sensor_topic: reading
    label_topic: label
    target_frame: sim_target
    settle_time: 0.2

/**/frames:
  ros__parameters:
    # Apart from the real cell's results, so that production can never publish a simulated one.
    store: ~/.ros/calib_ros_sim
