# One calibrated transform.
string role                # tool (T_flange_tool), base (T_world_base) or part (T_base_part)
string parent
string child
geometry_msgs/Pose pose    # the child in the parent, m
float64[36] covariance     # by rows, [x y z rx ry rz] along the parent's fixed axes, m and rad
string[] unknown           # those of x y z rx ry rz that the data does not determine
