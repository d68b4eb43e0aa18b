"""Where the robot should go next, and how it may get there."""
