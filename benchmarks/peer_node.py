"""The barest rclpy node that does a job: `listen` to the robot and sensor, `watch` a camera, or `answer`."""

import sys
import time
from contextlib import suppress

import rclpy
from geometry_msgs.msg import PoseStamped
from rcl_interfaces.srv import GetParameters
from rclpy.executors import ExternalShutdownException
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import CompressedImage, Image, JointState


def print_delay(image: Image | CompressedImage) -> None:
    stamp = image.header.stamp
    print(1e3 * (time.time() - stamp.sec) - stamp.nanosec / 1e6, flush=True)


if __name__ == "__main__":
    rclpy.init()
    node = rclpy.create_node("peer")
    if sys.argv[1] == "listen":
        for kind, topic in ((JointState, "/joint_states"), (PoseStamped, "/seen")):
            node.create_subscription(kind, topic, lambda _: None, qos_profile_sensor_data)
    elif sys.argv[1] == "watch":
        kind = Image if sys.argv[2] == "Image" else CompressedImage
        node.create_subscription(kind, "/camera/image", print_delay, 1)
    else:
        node.create_service(GetParameters, "/empty", lambda _, response: response)
    with suppress(KeyboardInterrupt, ExternalShutdownException):
        rclpy.spin(node)
