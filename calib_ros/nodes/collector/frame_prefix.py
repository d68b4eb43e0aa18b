"""The robot's names on tf, which robot_state_publisher's frame_prefix makes differ from the URDF's."""

from contextlib import suppress

from rclpy.node import Node

import calib_ros.msg as msg
from calib_ros.errors import CalibrationError
from calib_ros.estimation.attachment import frames_of
from calib_ros.estimation.robot_side import with_tf_prefix
from calib_ros.files.results import from_json
from calib_ros.geometry import se3
from calib_ros.geometry.frame_tree import prefixes
from calib_ros.geometry.timeline import Unavailable
from calib_ros.geometry.urdf import read_links
from calib_ros.nodes.common import convert, tf
from calib_ros.nodes.common.inputs import Inputs

_DEPTH = 50  # Of /tf, which is read only when a goal asks.
# How closely tf and the joint states must agree, in metres and radians, to be of one arm.
_SAME_PLACE, _SAME_TURN = 0.005, 0.02


class FramePrefix:
    def __init__(self, node: Node, inputs: Inputs, reads_joints: bool) -> None:
        self._inputs = inputs
        self._listener = tf.Listener(node, depth=_DEPTH) if reads_joints else None

    def find(self) -> str:
        """The prefix that was given, or else the one under which tf shows this arm's pose."""
        inputs = self._inputs
        if self._listener is None:
            return ""
        self._listener.drain()
        inputs.drain()
        found = prefixes(inputs.links, frames_of(self._listener.links()))
        offered = f"tf has {' and '.join(inputs.links)} behind {' and '.join(map(repr, found))}"
        if inputs.frame_prefix and found and inputs.frame_prefix not in found:
            raise CalibrationError(f"frame_prefix is {inputs.frame_prefix!r}, but {offered}")
        if inputs.frame_prefix or found in ([], [""]):
            return inputs.frame_prefix
        ours = [prefix for prefix in found if self._shows_this_arm(self._listener, prefix)]
        if "" in ours or (not ours and "" in found):
            return ""
        if len(ours) != 1:
            raise CalibrationError(
                f"{offered}, and the joint states do not tell which arm is meant: set the "
                "parameter frame_prefix"
            )
        return ours[0]

    def _shows_this_arm(self, listener: tf.Listener, prefix: str) -> bool:
        base, flange = (prefix + link for link in self._inputs.links)
        robot = self._inputs.robot
        with suppress(Unavailable):
            stamp = min(listener.newest(base, flange) or robot.newest(), robot.newest())
            on_tf = listener.lookup(base, flange, stamp)[0]
            distance, angle = se3.distance(on_tf, robot.at(stamp).T_base_flange)
            return bool(distance < _SAME_PLACE and angle < _SAME_TURN)
        return False

    def rename(self, calibration: msg.Calibration, prefix: str) -> msg.Calibration:
        """The solver names the URDF's links; the result must name their frames on tf."""
        if not prefix:
            return calibration
        parents = read_links(self._inputs.urdf)[0] if calibration.kind == "cell" else {}
        links = {*self._inputs.links, *parents, *parents.values()}
        result = from_json(calibration.json, "the solver's result")
        return convert.to_calibration(with_tf_prefix(result, prefix, links))
