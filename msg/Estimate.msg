# One calibrated number that is not part of a transform, such as the sensor's scale.
string name    # docs/files.md lists them
float64 value
float64 sigma  # one standard deviation
string unit    # m, rad, s, px, or empty for a ratio
