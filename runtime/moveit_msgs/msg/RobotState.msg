sensor_msgs/JointState joint_state
sensor_msgs/MultiDOFJointState multi_dof_joint_state
# The collector leaves this list empty, and empty lists of any type are the same on the wire.
string[] attached_collision_objects
bool is_diff
