cmake_minimum_required(VERSION 3.16)
project(moveit_msgs)
find_package(ament_cmake REQUIRED)
find_package(rosidl_default_generators REQUIRED)
find_package(geometry_msgs REQUIRED)
find_package(sensor_msgs REQUIRED)
find_package(std_msgs REQUIRED)
rosidl_generate_interfaces(${PROJECT_NAME}
  msg/RobotState.msg msg/Constraints.msg msg/ContactInformation.msg srv/GetStateValidity.srv
  DEPENDENCIES geometry_msgs sensor_msgs std_msgs)
ament_package()
