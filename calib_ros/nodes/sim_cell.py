"""The sim_cell node: what a robot driver, its state publisher and a camera would publish."""

import sys
from dataclasses import dataclass

import numpy as np
from geometry_msgs.msg import PoseStamped
from rclpy.node import Node
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import JointState
from std_msgs.msg import String
from tf2_msgs.msg import TFMessage

from calib_ros.geometry.timeline import SECOND
from calib_ros.nodes import convert, process, tf
from calib_ros.nodes.parameters import declare, parameter
from calib_ros.sim import hand_eye, puma
from calib_ros.sim.tour import Tour
from calib_ros.solvers.hand_eye.loop import MOUNTS

_STATIONS = 60
_CAMERA_LATENCY = 0.03


@dataclass(frozen=True)
class Parameters:
    mount: str = parameter("eye-in-hand", "Where the camera is.", MOUNTS)
    seed: int = parameter(0, "Seeds the poses and the noise.")
    rest_time: float = parameter(0.6, "Seconds that the arm rests in each pose.")


class SimCell(Node):
    def __init__(self) -> None:
        super().__init__("sim_cell", namespace=process.NAMESPACE)
        settings = declare(self, Parameters)
        self._rng = np.random.default_rng(settings.seed)
        self._cell = hand_eye.HandEyeCell.standard(settings.mount)
        self._tour = Tour(self._cell.stations(_STATIONS, self._rng), 0.25, settings.rest_time)
        self._start = self.get_clock().now().nanoseconds

        description = self.create_publisher(String, "robot_description", process.LATCHED)
        description.publish(String(data=puma.urdf()))
        frames, now = (hand_eye.SENSOR_LINK, hand_eye.SENSOR_FRAME), convert.to_time(self._start)
        tf.static_publisher(self)([convert.to_transform(*frames, hand_eye.T_LINK_SENSOR, now)])
        self._joints = self.create_publisher(JointState, "joint_states", 10)
        self._tf = self.create_publisher(TFMessage, "/tf", 100)
        self._camera = self.create_publisher(PoseStamped, "target_pose", qos_profile_sensor_data)
        self.create_timer(1 / 50, self._drive)
        self.create_timer(1 / 20, self._look)

    def _drive(self) -> None:
        now, chain = self.get_clock().now().nanoseconds, puma.chain()
        values = self._tour.at((now - self._start) / SECOND)
        state = JointState(name=list(chain.names), position=values.tolist())
        state.header.stamp = stamp = convert.to_time(now)
        self._joints.publish(state)
        flange = convert.to_transform(chain.base, chain.tip, chain.pose(values), stamp)
        self._tf.publish(TFMessage(transforms=[flange]))

    def _look(self) -> None:
        exposure = self.get_clock().now().nanoseconds - int(_CAMERA_LATENCY * SECOND)
        values = self._tour.at((exposure - self._start) / SECOND)
        values = values + self._rng.normal(0, self._cell.noise.joints, len(values))
        seen = self._cell.noise.disturb(self._cell.sees(puma.chain().pose(values)), self._rng)
        message = PoseStamped(pose=convert.to_pose(seen))
        message.header.stamp = convert.to_time(exposure)
        message.header.frame_id = hand_eye.SENSOR_FRAME
        self._camera.publish(message)


def main() -> int:
    return process.run(SimCell)


if __name__ == "__main__":
    sys.exit(main())
