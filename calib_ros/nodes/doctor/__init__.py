"""calib-ros doctor: listens to a running cell, says what to change, and can write its config."""
