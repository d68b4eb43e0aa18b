"""Stands in for `ros2 bag play`, which the wheels lack: its --topics, --remap and --clock."""

import argparse
import time
from pathlib import Path

import rclpy
from rclpy.qos import DurabilityPolicy, QoSProfile
from rosgraph_msgs.msg import Clock

from calib_ros.files.bags.bag import Bag
from calib_ros.nodes.common.subscriptions import message_class

parser = argparse.ArgumentParser()
parser.add_argument("bag", type=Path)
parser.add_argument("--clock", type=float)
parser.add_argument("--loop", action="store_true")
parser.add_argument("--topics", nargs="+")
parser.add_argument("--remap", nargs="+", default=[])
parsed = parser.parse_args()

rclpy.init(args=["--ros-args", *(word for rule in parsed.remap for word in ("--remap", rule))])
node = rclpy.create_node("rosbag2_player")
qos = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)
clock = node.create_publisher(Clock, "/clock", 10)
with Bag(parsed.bag) as bag:
    publishers = {
        topic: node.create_publisher(message_class(kind), topic, qos)
        for topic, kind in bag.types.items()
        if topic in (parsed.topics or bag.types)
    }
    messages = list(bag.messages(publishers))
while parsed.loop:
    for topic, _, data in messages:
        clock.publish(Clock())
        publishers[topic].publish(data)
        time.sleep(0.015)
