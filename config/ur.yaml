# A Universal Robots arm under ur_robot_driver's ur_control.launch.py. Set the mount and the sensor.
# Launch the driver with your arm's own kinematics_params_file, or its URDF is only the nominal one.
/**:
  ros__parameters:
    mount: eye-in-hand
    # With a tf_prefix, put it before both. The pendant's "base" is base_link turned by 180°.
    base_frame: base_link
    flange_frame: tool0
    joint_states_topic: /joint_states
    sensor_topic: /target_pose
    settle_time: 0.5

    allow_motion: false
    # The active one on Humble and Jazzy. `ros2 control list_controllers` shows yours.
    controller: /scaled_joint_trajectory_controller/follow_joint_trajectory
