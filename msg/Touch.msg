# One touch test: where the sensor located a corner, and where the tip found it.
string time                     # ISO 8601
uint32 corner
geometry_msgs/Point tool_tip    # in the flange, m
geometry_msgs/Point located     # the corner in the robot's base by the sensor and the result, m
geometry_msgs/Point touched     # the tip in the robot's base when it was on the corner, m
float64 miss_m                  # the distance between the two
float64 expected_miss_m         # the result's prediction, with the noise of the reading and of the touch
bool agrees                     # the miss is at most three times that
