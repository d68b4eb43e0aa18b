"""Clouds over ROS: the intrinsics that depth images need, and points as a message."""

import array
from functools import partial

import numpy as np
from rclpy.node import Node
from sensor_msgs.msg import CameraInfo, PointCloud2, PointField

from calib_ros.capture.cloud_reader import depth_lens
from calib_ros.capture.messages import read_camera
from calib_ros.errors import CalibrationError
from calib_ros.geometry.se3 import Array
from calib_ros.nodes.common.subscriptions import MatchedSubscription
from calib_ros.vision.camera import Camera

_FLOAT_SIZE = 4


class DepthLens:
    """Call it for the intrinsics of the images on ``topic``, from the newest CameraInfo."""

    def __init__(self, node: Node, topic: str, info_topic: str, rectified: bool | None) -> None:
        self._topic, self._info_topic, self._rectified = topic, info_topic, rectified
        self._info: CameraInfo | None = None
        MatchedSubscription(node, info_topic, ["sensor_msgs/msg/CameraInfo"], self._hear, depth=1)

    def _hear(self, info: CameraInfo) -> None:
        self._info = info

    def __call__(self) -> Camera:
        if self._info is None:
            raise CalibrationError(
                f"no CameraInfo has arrived on {self._info_topic}; set the parameter camera_info_topic"
            )
        return depth_lens(partial(read_camera, self._info), self._topic, self._rectified)


def to_cloud(points: Array) -> PointCloud2:
    fields = [
        PointField(name=name, offset=_FLOAT_SIZE * index, datatype=PointField.FLOAT32, count=1)
        for index, name in enumerate("xyz")
    ]
    data = array.array("B", points.astype("<f4").tobytes())
    return PointCloud2(
        height=1,
        width=len(points),
        fields=fields,
        point_step=3 * _FLOAT_SIZE,
        row_step=len(data),
        data=data,
        is_dense=bool(np.isfinite(points).all()),
    )
