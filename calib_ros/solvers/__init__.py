"""One module or folder for each calibration problem."""
