# What release 0.1.0 offers. Never change this file.
interfaces:
  msg/Calibration.msg:
  - [string kind, bool usable, 'FrameEstimate[] transforms', 'Estimate[] estimates', 'Finding[] findings',
    'float64[] residuals_m', 'float64[] residuals_rad', 'uint32[] set_aside', float64 held_out_m, float64
      held_out_rad, string summary, string json]
  msg/Detection.msg:
  - [std_msgs/Header header, geometry_msgs/Pose pose, string target, 'uint32[] ids', 'float64[] pixels',
    'float64[4] intrinsics', string distortion_model, 'float64[] distortion']
  msg/Estimate.msg:
  - [string name, float64 value, float64 sigma, string unit]
  msg/Finding.msg:
  - [string code, string message, bool blocking]
  msg/FrameEstimate.msg:
  - [string role, string parent, string child, geometry_msgs/Pose pose, 'float64[36] covariance', 'string[]
      unknown']
  msg/Sample.msg:
  - [uint8 NONE=0, uint8 POSITION=1, uint8 POSE=2, uint8 RANGE=3, uint32 id, builtin_interfaces/Time stamp,
    string label, geometry_msgs/Pose flange_pose, 'string[] joint_names', 'float64[] joint_values', uint8
      reading, geometry_msgs/Pose sensor_pose, float64 range, 'float64[] covariance']
  srv/ApplyCalibration.srv:
  - [string name, string json]
  - [bool success, string message, string report, 'geometry_msgs/TransformStamped[] published']
  srv/CheckCalibration.srv:
  - [string name, 'geometry_msgs/Pose[] flange_poses', 'geometry_msgs/Pose[] sensor_poses', float64 false_alarm]
  - [bool success, string message, bool drifted, string suspect, float64 shift_m, float64 turn_rad]
  srv/CompareCalibrations.srv:
  - [uint32 first, uint32 second]
  - [bool success, string message, bool agree]
  srv/Compensate.srv:
  - [string region, 'geometry_msgs/Pose[] targets']
  - [bool success, string message, 'geometry_msgs/Pose[] targets', 'float64[] target_sigmas_m', 'bool[]
      outside']
  srv/CorrectPart.srv:
  - ['geometry_msgs/Pose[] features', 'geometry_msgs/Point[] deviations', 'string[] axes', 'string[] labels',
    'geometry_msgs/Pose[] targets', geometry_msgs/Pose part_pose, bool planar, bool surfaces, string method,
    float64 sigma, float64 max_shift, float64 max_turn, string base_frame, string part_frame, bool with_json]
  - [bool success, string message, Calibration calibration, 'geometry_msgs/Pose[] targets', 'float64[]
      target_sigmas_m']
  srv/DropSamples.srv:
  - ['uint32[] ids', bool last, bool all]
  - [bool success, string message, uint32 count]
  srv/GetCalibration.srv:
  - [string name, uint32 number]
  - [bool success, string message, Calibration calibration]
  srv/ListCalibrations.srv:
  - []
  - [bool success, string message, 'uint32[] numbers', 'string[] names', 'bool[] in_force']
  srv/ListSamples.srv:
  - []
  - ['Sample[] samples', string base_frame, string flange_frame, string sensor_frame, string target_frame]
  srv/RollBack.srv:
  - [uint32 number, string name]
  - [bool success, string message]
  srv/SolveAxxb.srv:
  - [string mount, 'geometry_msgs/Pose[] flange_poses', 'geometry_msgs/Pose[] sensor_poses', 'geometry_msgs/Point[]
      sensor_positions', 'geometry_msgs/Pose[] flange_motions', 'geometry_msgs/Pose[] tool_motions', 'geometry_msgs/Point[]
      tool_shifts', string method, float64 rotation_weight, bool fit_scale, 'string[] fixes', 'float64[<=1]
      tool_x', 'float64[<=1] tool_y', 'float64[<=1] tool_z', string base_frame, string flange_frame, string
      sensor_frame, string target_frame]
  - [bool success, string message, Calibration calibration]
  srv/SolveAxyb.srv:
  - [string mount, 'geometry_msgs/Pose[] flange_poses', 'geometry_msgs/Pose[] sensor_poses', 'geometry_msgs/Point[]
      sensor_positions', 'Detection[] detections', bool fit_intrinsics, 'float64[] covariances', string
      method, bool fit_scale, 'string[] fixes', 'float64[<=1] tool_x', 'float64[<=1] tool_y', 'float64[<=1]
      tool_z', string base_frame, string flange_frame, string sensor_frame, string target_frame]
  - [bool success, string message, Calibration calibration]
  srv/SolveCompensation.srv:
  - ['geometry_msgs/Pose[] nominal', 'geometry_msgs/Pose[] reached', bool orientations, string region,
    string base_frame]
  - [bool success, string message, Calibration calibration]
  srv/SolveKinematics.srv:
  - [string urdf, string tip, 'sensor_msgs/JointState[] joints', 'string[] labels', 'geometry_msgs/Point[]
      positions', 'float64[] ranges', string free, 'string[] planes', 'string[] distances', float64 probe_radius,
    bool fixed_base, 'float64[<=1] tool_x', 'float64[<=1] tool_y', 'float64[<=1] tool_z', string base_frame,
    string tool_frame, string world_frame]
  - [bool success, string message, Calibration calibration, string urdf]
  srv/SolveTcf.srv:
  - [string mount, 'geometry_msgs/Pose[] flange_poses', 'geometry_msgs/Point[] readings', 'string[] labels',
    string method, string sensor_unit, string handedness, float64 sigma, 'float64[<=1] reference_z', 'float64[<=1]
      tool_z', string flange_frame, string tool_frame]
  - [bool success, string message, Calibration calibration]
  srv/SolveTcp.srv:
  - ['geometry_msgs/Pose[] flange_poses', 'string[] labels', string method, float64 sigma, 'float64[<=1]
      tool_x', 'float64[<=1] tool_y', 'float64[<=1] tool_z', string base_frame, string flange_frame, string
      tool_frame, string world_frame]
  - [bool success, string message, Calibration calibration]
  srv/SuggestPoses.srv:
  - [uint32 count, 'geometry_msgs/Pose[] candidates']
  - [bool success, string message, 'geometry_msgs/Pose[] poses', 'sensor_msgs/JointState[] joints', 'float64[]
      sigmas_m']
  srv/TakeSample.srv:
  - [string label, bool robot_only]
  - [bool success, string message, Sample sample, uint32 count]
  action/Calibrate.action:
  - [uint32 count, bool manual, bool fresh, string label, string kind, string options, string name, bool
      solve_only, float64 accuracy, string motion, 'sensor_msgs/JointState[] joints', bool dry_run]
  - [bool success, string message, uint32 count, Calibration calibration, string report, 'sensor_msgs/JointState[]
      joints']
  - [uint32 count, string status, float64 sigma_m, float64 sigma_rad, string hint]
  action/Collect.action:
  - [uint32 count, bool manual, bool fresh, string label]
  - [bool success, string message, uint32 count]
  - [uint32 count, string status, float64 sigma_m, float64 sigma_rad, string hint]
launch:
  calibrate.launch.py: {example: cell, config: null, namespace: calib, use_sim_time: 'false', detector: 'false'}
  monitor.launch.py: {config: null, namespace: calib}
  publish.launch.py: {namespace: calib, store: '', file: ''}
  replay.launch.py: {bag: null}
  sim.launch.py: {scene: null, driven: 'false', namespace: calib}
nodes:
  collector:
    parameters: {base_frame: base_link, flange_frame: tool0, robot_source: joint_states, joint_states_topic: /joint_states,
      robot_description_topic: /robot_description, urdf: '', sensor_topic: '', sensor_frame: '', target_frame: '',
      label_topic: '', contact_force: 5.0, contact_range: 0.0, settle_time: 0.3, still_distance: 0.0005,
      still_angle: 0.002, new_distance: 0.02, new_angle: 0.05, allow_motion: false, controller: /joint_trajectory_controller/follow_joint_trajectory,
      max_speed: 0.1, max_joint_speed: 0.4, stale_time: 0.5, taught_poses: '', max_distance: 0.3, max_angle: 1.0,
      view_angle: 0.25, kind: hand-eye, mount: '', options: '', store: '', fault_timeout: 10.0, sample_timeout: 600.0,
      solve_timeout: 120.0}
    topics: {/calib/markers: visualization_msgs/msg/MarkerArray}
    services: {/calib/drop_samples: calib_ros/srv/DropSamples, /calib/list_samples: calib_ros/srv/ListSamples,
      /calib/suggest_poses: calib_ros/srv/SuggestPoses, /calib/take_sample: calib_ros/srv/TakeSample}
    actions: {/calib/calibrate: calib_ros/action/Calibrate, /calib/collect: calib_ros/action/Collect}
  solver:
    parameters: {}
    topics: {}
    services: {/calib/correct_part: calib_ros/srv/CorrectPart, /calib/solve_axxb: calib_ros/srv/SolveAxxb,
      /calib/solve_axyb: calib_ros/srv/SolveAxyb, /calib/solve_compensation: calib_ros/srv/SolveCompensation,
      /calib/solve_planes: calib_ros/srv/SolveKinematics, /calib/solve_points: calib_ros/srv/SolveKinematics,
      /calib/solve_positions: calib_ros/srv/SolveKinematics, /calib/solve_tcf: calib_ros/srv/SolveTcf,
      /calib/solve_tcp: calib_ros/srv/SolveTcp}
    actions: {}
  frames:
    parameters: {store: '', file: '', listen_time: 2.0}
    topics: {/tf_static: tf2_msgs/msg/TFMessage}
    services: {/calib/apply: calib_ros/srv/ApplyCalibration, /calib/compare: calib_ros/srv/CompareCalibrations,
      /calib/compensate: calib_ros/srv/Compensate, /calib/get: calib_ros/srv/GetCalibration, /calib/list: calib_ros/srv/ListCalibrations,
      /calib/roll_back: calib_ros/srv/RollBack}
    actions: {}
  detector:
    parameters: {target: '', image_topic: /camera/image_raw, camera_info_topic: '', camera: '', rectified: false}
    topics: {/calib/debug_image: sensor_msgs/msg/Image, /calib/detection: calib_ros/msg/Detection, /calib/target_pose: geometry_msgs/msg/PoseStamped}
    services: {}
    actions: {}
  monitor:
    parameters: {base_frame: base_link, flange_frame: tool0, robot_source: joint_states, joint_states_topic: /joint_states,
      robot_description_topic: /robot_description, urdf: '', sensor_topic: '', sensor_frame: '', target_frame: '',
      label_topic: '', contact_force: 5.0, contact_range: 0.0, settle_time: 0.3, still_distance: 0.0005,
      still_angle: 0.002, new_distance: 0.02, new_angle: 0.05, name: hand-eye, store: '', false_alarm: 0.001,
      memory: 30.0, period: 1.0}
    topics: {/diagnostics: diagnostic_msgs/msg/DiagnosticArray}
    services: {/calib/check: calib_ros/srv/CheckCalibration}
    actions: {}
  sim_cell:
    parameters: {scene: eye-in-hand, driven: false, seed: 0, move_time: 0.25, rest_time: 0.6}
    topics: {/calib/joint_states: sensor_msgs/msg/JointState, /calib/label: std_msgs/msg/String, /calib/reading: geometry_msgs/msg/PoseStamped,
      /calib/robot_description: std_msgs/msg/String, /tf: tf2_msgs/msg/TFMessage, /tf_static: tf2_msgs/msg/TFMessage}
    services: {}
    actions: {/calib/follow_joint_trajectory: control_msgs/action/FollowJointTrajectory}
