"""The sim_cell node: what a robot driver, its state publisher and a sensor would publish."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from geometry_msgs.msg import PointStamped, Pose, PoseStamped, WrenchStamped
from rclpy.node import Node
from rclpy.publisher import Publisher
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import CameraInfo, JointState
from std_msgs.msg import Header, String
from tf2_msgs.msg import TFMessage

from calib_ros.files.cameras import read_camera_file
from calib_ros.files.robots import read_urdf
from calib_ros.geometry.se3 import Array
from calib_ros.geometry.timeline import SECOND
from calib_ros.geometry.urdf import read_chain
from calib_ros.nodes.common import convert, process, tf
from calib_ros.nodes.common.parameters import declare, parameter
from calib_ros.nodes.sim_cell.controller import SimController
from calib_ros.sim import hand_eye, puma
from calib_ros.sim.scenes import SCENES
from calib_ros.sim.tour import Tour

_SENSOR_LATENCY = 0.03
_CYCLE = SECOND // 50
_READING_RATE, _INFO_RATE = 25.0, 5.0  # Hz
_TOOL_WEIGHT, _CONTACT_FORCE, _FORCE_NOISE = 8.0, 20.0, 0.2  # N
_PRESS_AFTER, _LIFT_BEFORE = 0.05, 0.04  # Seconds from a rest's start, and to its end.


@dataclass(frozen=True)
class Parameters:
    scene: str = parameter("eye-in-hand", "What is staged.", SCENES)
    driven: bool = parameter(False, "Stand still and follow trajectories, instead of touring.")
    seed: int = parameter(0, "Seeds the poses and the noise.")
    move_time: float = parameter(0.25, "Seconds from one pose to the next.")
    rest_time: float = parameter(0.6, "Seconds that the arm rests in each pose.")
    image_rate: float = parameter(5.0, "Images a second, in a scene that has a camera.")
    urdf: str = parameter("", "A URDF to publish instead of the drawing's. The arm stays as it is.")
    camera: str = parameter("", "A camera YAML to publish likewise.")


class SimCell(Node):
    def __init__(self) -> None:
        super().__init__("sim_cell", namespace=process.NAMESPACE)
        settings = declare(self, Parameters)
        self._rng = np.random.default_rng(settings.seed)
        self._scene = SCENES[settings.scene](self._rng)
        self._tour = Tour(self._scene.stations, max(settings.move_time, 0.01), settings.rest_time)
        self._start = self._driven = self.get_clock().now().nanoseconds
        self._controller = SimController(self, puma.chain(), puma.HOME) if settings.driven else None
        if self._controller:
            self.create_subscription(Pose, "~/jog", self._controller.jog, 10)

        description = self.create_publisher(String, "robot_description", process.LATCHED)
        urdf = read_urdf(Path(settings.urdf).expanduser()) if settings.urdf else puma.urdf()
        self._described = read_chain(urdf, puma.BASE_FRAME, puma.FLANGE_FRAME)
        description.publish(String(data=urdf))
        frames, now = (hand_eye.SENSOR_LINK, hand_eye.SENSOR_FRAME), convert.to_time(self._start)
        tf.static_publisher(self)([convert.to_transform(*frames, hand_eye.T_LINK_SENSOR, now)])
        self._joints = self.create_publisher(JointState, "joint_states", 100)
        self._tf = self.create_publisher(TFMessage, "/tf", 100)
        self._labels = self.create_publisher(String, "label", 10)
        self._sensor: Publisher | None = None
        self._others: dict[str, Publisher] = {}
        self.create_timer(_CYCLE / SECOND, self._drive)
        rate = max(settings.image_rate, 0.1) if self._scene.camera else _READING_RATE
        self.create_timer(1 / rate, self._sense)
        if self._scene.camera:
            from calib_ros.sim.camera import HEIGHT, WIDTH  # It loads OpenCV.

            lens = self._scene.camera
            if settings.camera:
                lens = read_camera_file(Path(settings.camera).expanduser(), rectified=False)
            fx, fy, cx, cy = lens.intrinsics.tolist()
            info = CameraInfo(
                header=Header(frame_id=hand_eye.SENSOR_FRAME),
                width=WIDTH,
                height=HEIGHT,
                k=[fx, 0.0, cx, 0.0, fy, cy, 0.0, 0.0, 1.0],
                d=lens.distortion.tolist(),
                distortion_model=lens.distortion_model,
            )
            infos = self.create_publisher(CameraInfo, "camera_info", qos_profile_sensor_data)
            self.create_timer(1 / _INFO_RATE, lambda: infos.publish(info))

    def _values(self, stamp: int) -> Array:
        return (
            self._controller.at(stamp)
            if self._controller
            else self._tour.at((stamp - self._start) / SECOND)
        )

    def _drive(self) -> None:
        """Like a real-time driver, it skips no state when this process is held up."""
        now, chain = self.get_clock().now().nanoseconds, self._described
        for instant in range(max(self._driven, now - SECOND) + _CYCLE, now + 1, _CYCLE):
            values, self._driven = self._values(instant), instant
            state = JointState(name=list(chain.names), position=values.tolist())
            state.header.stamp = stamp = convert.to_time(instant)
            self._joints.publish(state)
            flange = convert.to_transform(chain.base, chain.tip, chain.pose(values), stamp)
            self._tf.publish(TFMessage(transforms=[flange]))

    def _sense_others(self, exposure: int) -> None:
        for sensor in self._scene.others:
            flange = self._scene.chain.pose(self._values(exposure))
            message = _message(sensor.read(flange, self._rng))
            message.header.stamp, message.header.frame_id = convert.to_time(exposure), sensor.frame
            if sensor.topic not in self._others:
                self._others[sensor.topic] = self.create_publisher(
                    type(message), sensor.topic, qos_profile_sensor_data
                )
            self._others[sensor.topic].publish(message)

    def _sense(self) -> None:
        exposure = self.get_clock().now().nanoseconds - int(_SENSOR_LATENCY * SECOND)
        scene = self._scene
        seconds = (exposure - self._start) / SECOND
        station, rested = self._tour.leg(seconds)
        self._sense_others(exposure)
        if scene.labels:
            self._labels.publish(String(data=scene.labels[station]))
        if scene.read is None:
            is_pressed = _PRESS_AFTER < rested < self._tour.rest_time - _LIFT_BEFORE
            contact = _CONTACT_FORCE if is_pressed and not self._controller else 0.0
            message = WrenchStamped()
            message.wrench.force.z = _TOOL_WEIGHT - contact + self._rng.normal(0, _FORCE_NOISE)
        else:
            values = self._values(exposure) + self._rng.normal(0, scene.joint_noise, 6)
            if (seen := scene.read(scene.chain.pose(values), self._rng)) is None:
                return
            message = _message(seen)
        message.header.stamp = convert.to_time(exposure)
        message.header.frame_id = hand_eye.SENSOR_FRAME
        self._sensor = self._sensor or self.create_publisher(
            type(message), "image" if scene.camera else "reading", qos_profile_sensor_data
        )
        self._sensor.publish(message)


def _message(seen: Array) -> Any:
    if seen.dtype in (np.uint8, np.uint16):
        return convert.to_image(seen)
    return (
        PoseStamped(pose=convert.to_pose(seen))
        if seen.ndim == 2
        else PointStamped(point=convert.to_points([seen])[0])
    )


def main() -> int:
    return process.run("sim_cell", SimCell)
