"""The rclpy adapters: the only part of the package that needs ROS."""
