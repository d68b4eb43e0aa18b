string name
# The collector leaves these lists empty, and empty lists of any type are the same on the wire.
string[] joint_constraints
string[] position_constraints
string[] orientation_constraints
string[] visibility_constraints
