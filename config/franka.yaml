# A Franka FR3 under franka_ros2. Set the mount and the sensor. For a Panda, write panda for fr3.
/**:
  ros__parameters:
    mount: eye-in-hand
    base_frame: fr3_link0
    flange_frame: fr3_link8
    # The arm's own. /joint_states is a slower copy, which joint_state_publisher stamps anew.
    joint_states_topic: /franka/joint_states
    sensor_topic: /target_pose
    settle_time: 0.5

    allow_motion: false
    # franka_fr3_moveit_config's moveit.launch.py starts it, and MoveIt with it.
    controller: /fr3_arm_controller/follow_joint_trajectory
