# The robot and its sensor at one instant.
uint8 NONE=0
uint8 POSITION=1
uint8 POSE=2
uint8 RANGE=3

uint32 id                        # unique among the samples held, for drop_samples
builtin_interfaces/Time stamp    # the sensor's
string label                     # what was touched or seen, where that matters
geometry_msgs/Pose flange_pose   # T_base_flange, m
string[] joint_names             # empty if there are no joint states, or no URDF
float64[] joint_values           # rad or m
uint8 reading                    # NONE, POSITION or POSE in sensor_pose, or RANGE in range
geometry_msgs/Pose sensor_pose   # T_sensor_target, m
float64 range                    # m
float64[] covariance             # of sensor_pose: 36 numbers as in PoseWithCovariance, or empty
string sensor_frame              # whose reading it is, which differs among a cell's samples
string target_frame
