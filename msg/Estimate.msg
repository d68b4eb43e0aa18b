# One calibrated number that is not part of a transform, such as the sensor's scale.
string name
float64 value
float64 sigma  # one standard deviation
string unit    # m, rad, s, or empty for a ratio
