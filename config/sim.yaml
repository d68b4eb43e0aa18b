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
    fault_timeout: 30.0  # The simulated cell starts with the collector, and may take longer.
    controller: follow_joint_trajectory
    allow_motion: true
    state_validity_service: check_state_validity  # Never a real cell's MoveIt.
    stale_time: 3.0  # A simulation on a busy computer stalls as no real driver may.
    max_speed: 0.8
    max_joint_speed: 2.5
    # Apart from the real cell's, so that production can never publish a simulated result.
    store: ~/.ros/calib_ros_sim

/**/frames:
  ros__parameters:
    store: ~/.ros/calib_ros_sim
