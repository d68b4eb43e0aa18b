"""The collector's advice: the current ±, a hint in words, and poses for a planner."""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np

import calib_ros.msg as msg
import calib_ros.srv as srv
from calib_ros.capture.arm import ArmUse, arm_of
from calib_ros.capture.kinds import KINDS
from calib_ros.capture.robot import JointRobot
from calib_ros.capture.sample import Sample
from calib_ros.capture.sample_set import SampleSet
from calib_ros.capture.setup import Setup
from calib_ros.errors import CalibrationError
from calib_ros.estimation.result import largest_sigmas
from calib_ros.geometry import checks
from calib_ros.geometry.chain import Chain
from calib_ros.geometry.se3 import Array
from calib_ros.geometry.timeline import Unavailable
from calib_ros.nodes.collector.goals import Outlook
from calib_ros.nodes.common import convert
from calib_ros.nodes.common.inputs import Inputs
from calib_ros.nodes.solver.services import SolverResponse
from calib_ros.planning.information import Aim
from calib_ros.planning.suggest import Advisor, Bounds, hint
from calib_ros.solvers.hand_eye.together import FREE

_MOST_CANDIDATES, _MOST_SUGGESTIONS, _USUAL_COUNT = 5000, 100, 5


def aim_of(options: Mapping[str, Any]) -> Aim:
    """What a solver's options fit. The solver is the one to refuse bad ones."""
    free = options.get("free")
    return Aim(str(free) if free in tuple(FREE) else "tool", options.get("fit_intrinsics") is True)


def _sigma(transform: msg.FrameEstimate) -> Array:
    """One standard deviation of [x y z rx ry rz]."""
    return np.sqrt(abs(np.diag(np.reshape(transform.covariance, (6, 6)))))


class Suggester:
    def __init__(self, samples: SampleSet, inputs: Inputs, bounds: Bounds, aim: Aim) -> None:
        self._samples, self._inputs, self._robot, self._aim = samples, inputs, inputs.robot, aim
        self.bounds = bounds

    @contextmanager
    def aiming(self, aim: Aim) -> Iterator[None]:
        """Meanwhile, poses are chosen for this."""
        usual, self._aim = self._aim, aim
        try:
            yield
        finally:
            self._aim = usual

    def arm(self, samples: Sequence[Sample], options: Mapping[str, Any]) -> ArmUse:
        """The samples' joints and the running URDF, if they agree with the poses."""
        base, flange = self._inputs.robot_frames()
        known = {"urdf": self._inputs.arm_urdf(), "base_frame": base, "flange_frame": flange}
        fixes = options.get("fixes", [])
        fixes = [str(fix) for fix in (fixes if isinstance(fixes, list) else [fixes])]
        return arm_of(
            [sample.robot for sample in samples], Setup.of({**known, **options, "fixes": fixes})
        )

    def _advisor(self, kind: str, mount: str, aim: Aim | None = None) -> Advisor:
        if not KINDS[kind].has_advice:
            raise CalibrationError(
                f"poses are suggested for hand-eye calibration only, not for {kind}"
            )
        samples, aim, arm = self._samples.samples, aim or self._aim, None
        if aim != Aim() and self.arm(samples, {}).require(aim.free).arguments:
            arm = self._inputs.arm_urdf(), *self._inputs.robot_frames()
        return Advisor.of(samples, mount, self.bounds, aim, arm)

    def advisor(self, kind: str, mount: str) -> Advisor | None:
        """None until the samples tell enough."""
        with suppress(CalibrationError):
            return self._advisor(kind, mount)
        return None

    @staticmethod
    def sigmas(calibration: msg.Calibration) -> tuple[float, float]:
        """The largest sigma of the known positions and angles of TOOL, or of a cell's worst frame."""
        if not calibration.usable or not calibration.transforms:
            return math.nan, math.nan
        transform = calibration.transforms[0]
        if calibration.kind == "cell":
            transform = max(calibration.transforms, key=lambda item: _sigma(item)[:3].max())
        return largest_sigmas(_sigma(transform), transform.unknown)

    def outlook(self, solved: SolverResponse, kind: str, mount: str) -> Outlook:
        """From the solver's response. Data that is wrong needs its finding, not another pose."""
        problems = [item for item in solved.calibration.findings if item.blocking]
        text = "" if solved.success else solved.message
        if problems:
            text = problems[0].message
        if all(item.code == "unobservable" for item in problems):
            with suppress(CalibrationError):
                advisor = self._advisor(kind, mount)
                candidates = advisor.candidates(
                    self._samples.samples[0].robot.T_base_flange, rounds=0
                )
                text = next(
                    (self._hint(candidates[k]) for k in advisor.rank(candidates, 1)[0]), text
                )
        return Outlook(*self.sigmas(solved.calibration), text)

    def _hint(self, goal: Array) -> str:
        try:
            current = self._robot.at(self._robot.newest())
        except Unavailable:
            current = self._samples.samples[-1].robot
        return hint(current.T_base_flange, goal, self._inputs.robot_frames()[1])

    def suggest(
        self,
        kind: str,
        mount: str,
        request: srv.SuggestPoses.Request,
        response: srv.SuggestPoses.Response,
    ) -> None:
        if len(request.candidates) > _MOST_CANDIDATES or request.count > _MOST_SUGGESTIONS:
            raise CalibrationError(
                f"the limits are {_MOST_CANDIDATES} candidates and a count of {_MOST_SUGGESTIONS}"
            )
        poses = convert.from_poses(request.candidates, "candidates")
        aim = Aim(checks.one_of(request.free or "tool", "free", FREE), request.fit_intrinsics)
        is_given = request.free or request.fit_intrinsics
        advisor = self._advisor(kind, mount, aim if is_given else None)
        first = self._samples.samples[0].robot
        poses = (
            poses[advisor.in_view(poses)] if len(poses) else advisor.candidates(first.T_base_flange)
        )
        chain = self._robot.chain if isinstance(self._robot, JointRobot) else None
        if isinstance(chain, Chain) and len(poses):
            values, reached = chain.reach(poses, chain.values(first.joints))
            # A planner may reach its own candidates in ways that we do not find.
            if reached.all() or not request.candidates:
                poses, values = poses[reached], values[reached]
            else:
                chain = None
        chosen, response.sigmas_m = advisor.rank(poses, request.count or _USUAL_COUNT)
        if not chosen:
            raise CalibrationError(
                "no candidate is a new pose within the bounds with the target in view"
            )
        response.poses = convert.to_poses(poses[chosen])
        response.message = self._hint(poses[chosen[0]])
        if isinstance(chain, Chain):
            response.joints = convert.to_joint_states(
                dict(zip(chain.names, row, strict=True)) for row in values[chosen]
            )
