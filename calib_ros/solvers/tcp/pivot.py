"""The tip from touches of one fixed point: ``Rᵢ tip + tᵢ = point``. The state is those two."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from calib_ros.estimation import words
from calib_ros.estimation.core import Fit
from calib_ros.estimation.linear import least_squares, robust_start, weakest
from calib_ros.estimation.noise import EvenNoise, stated_noise
from calib_ros.estimation.repeats import Repeats
from calib_ros.estimation.result import Finding
from calib_ros.geometry import se3
from calib_ros.geometry.se3 import Array
from calib_ros.model.cell import Cell, FirstOrder
from calib_ros.model.changes import TARGET, Change, Run, find_change
from calib_ros.model.contacts import InSockets, SocketSet
from calib_ros.model.edges import Edge, Mount
from calib_ros.model.evidence import shown_flaws
from calib_ros.model.fitting import MOST_WITNESSES, fit_cell, honest_covariance, severity_of
from calib_ros.model.flange import exact_robot, flawed_robot
from calib_ros.model.joints import Joints
from calib_ros.model.pose_error import PoseError

USUAL_SIGMA = 0.0003
_FEWEST = 4
LEAST_TILT = np.radians(2.0)
_WORST_MISS, _MOST_SIGMAS = 0.01, 3.0  # Metres, or that many of a stated sigma if it is more.
_LEVER = 0.5  # Metres at which a turn of the arm counts like a shift.
_UNRELATED = 0.2  # An autocorrelation.
_FEWEST_WITNESSES = 20
_BASE, _REPORTED, _FLANGE = "base", "flange as reported", "flange"
_ARM_REMEDY = (
    "Calibrate the arm with the kinematics command, or touch near where the tool will work."
)


def pivot_design(poses: Array) -> Array:
    """The matrices (n, 3, 6) that make the flange's positions of the tip and the point."""
    R = poses[:, :3, :3]
    return np.concatenate([-R, np.broadcast_to(np.eye(3), R.shape)], axis=2)


def _smoothly_flawed(poses: Array, pivot: Array) -> list[Edge]:
    """A robot whose error is smooth in where the flange must be to put the tip on the point.

    The reported positions would not do, since they hold the misses. An error that grows with those
    explains every miss away by shrinking the whole cell, which many touches would then prefer.
    """
    R, (tip, point) = poses[:, :3, :3], pivot.reshape(2, 3)
    on_the_point = se3.pose(R, point - R @ tip)
    error = PoseError(_REPORTED, _FLANGE, on_the_point, on_the_point)
    return [*exact_robot(_BASE, _REPORTED, poses, _LEVER), error]


class _Assembly:
    """A robot, a tip on its flange and one socket. ``start`` holds the tip and the socket."""

    def __init__(self, robot: Sequence[Edge], count: int, start: Array) -> None:
        tool = Mount(_FLANGE, "tip", se3.pose(None, start[:3]), _LEVER)
        socket = SocketSet.of(["point"], start[None, 3:], _LEVER)
        touches = InSockets(_BASE, "tip", np.arange(count), socket, np.zeros(count, int))
        self.cell, self._start = Cell([tool, *robot], [touches]), start
        self.own = self.cell.columns(tool.part)[:3] + self.cell.columns(socket.part)

    def fit(self, noise: EvenNoise, kept: Array, resist_outliers: bool) -> Fit[Array]:
        """The fit of the tip and the socket alone."""
        start, own = np.zeros(len(self.cell)), self.own
        fitted = fit_cell(
            self.cell, start, own, noise=noise, kept=kept, resist_outliers=resist_outliers
        )
        covariance = fitted.covariance[np.ix_(own, own)]
        return replace(fitted, state=self._start + fitted.state[own], covariance=covariance)


@dataclass(frozen=True)
class Pivot:
    """``fit`` is of the tip and the point, with the covariance from noise alone.

    ``honest`` also allows for the arm, and ``arm_sigma`` is how far the arm is off, on each axis.
    """

    fit: Fit[Array]
    noise: float  # The sigma of one touch.
    honest: Array
    arm_sigma: float
    findings: list[Finding]
    change: Change | None  # Of the point (the sensor) or of the tip (the target), during the run.


class Touches:
    """Touches at one orientation are repeats, since the flange must then be in one place."""

    def __init__(self, poses: Array, joints: Joints | None, sigma: float | None) -> None:
        self._poses, self._joints, self._sigma = poses, joints, sigma
        R, self._positions = se3.split(poses)
        self._design = pivot_design(poses)
        self._repeats = Repeats.of(R, self._positions, sigma or USUAL_SIGMA)

    def hopeless(self, flange_frame: str) -> list[Finding]:
        """Why no fit is worth trying, if none is."""
        enough = len(self._design) >= _FEWEST
        alike = _too_alike(self._design[self._repeats.first], flange_frame) if enough else []
        advice = "Touch the point from six or so well-tilted sides."
        return alike or self._repeats.too_few(_FEWEST, advice)

    def fit(self, method: str) -> Pivot:
        design, positions = map(self._repeats.mean, (self._design, self._positions))
        poses = se3.pose(se3.nearest_rotation(-design[:, :, :3]), positions)
        stated = stated_noise(self._sigma, USUAL_SIGMA, positions.size - 6)
        if is_robust := method == "default":
            start, kept = robust_start(design, positions, 3)
        else:
            start, kept = least_squares(self._design, self._positions), np.ones(len(poses), bool)
        plain = _Assembly(exact_robot(_BASE, _FLANGE, poses, _LEVER), len(poses), start)
        noise = EvenNoise(np.ones(positions.shape, bool), stated)
        fitted = plain.fit(noise, kept, resist_outliers=is_robust)
        if not is_robust:  # Every touch counts alike in the answer, though not in its ±.
            covariance = honest_covariance(start - fitted.state, fitted.covariance)
            fitted = replace(fitted, state=start, covariance=covariance)

        def informed_by(rows: Array, answer: Fit[Array]) -> tuple[Run, Fit[Array]]:
            run = self._run(poses[rows], self._repeats.first[rows], answer, stated)
            return run, replace(run, cell=FirstOrder(run.cell, run.start)).fit()

        rows = np.flatnonzero(fitted.kept)[:: 1 + len(poses) // MOST_WITNESSES]
        run, informed = unrelated = informed_by(rows, fitted)
        if (stride := _decorrelating_stride(fitted.residuals[rows])) > 1:
            unrelated = informed_by(rows[::stride], fitted)
        honest, arm_sigma, findings = _doubt_the_arm(*unrelated)

        share = fitted.redundancy / fitted.residuals[fitted.kept].size
        fitted = self._repeats.spread(fitted, self._design @ fitted.state - self._positions)

        def run_of(numbers: Array) -> Run:
            return replace(
                self._run(self._poses[numbers], numbers, fitted, stated), kept=fitted.kept[numbers]
            )

        change = find_change(self._repeats, fitted.kept, run_of, (run, informed))
        if change and not change.certain:
            own = [*run.movers[1], *run.movers[0]]
            offset = (change.state - informed.state)[own] + _to_the_end(change)
            honest = honest + np.outer(offset, offset)
        if not is_robust:
            fitted = replace(fitted, kept=np.ones(len(self._design), bool))
        scatter = float(np.sqrt((fitted.residuals[fitted.kept] ** 2).mean() / share))
        return Pivot(fitted, max(scatter, self._sigma or 0.0), honest, arm_sigma, findings, change)

    def _run(
        self, poses: Array, numbers: Array, answer: Fit[Array], stated: tuple[float, float] | None
    ) -> Run:
        """These touches by a flawed arm."""
        if self._joints:
            robot = flawed_robot(_BASE, _FLANGE, poses, self._joints[numbers], _LEVER)
        else:
            robot = _smoothly_flawed(poses, answer.state)
        flawed = _Assembly(robot, len(poses), answer.state)
        cell, start = flawed.cell, np.zeros(len(flawed.cell))
        doubted = [k for k, parameter in enumerate(cell.parameters) if parameter.flaw]
        return Run(
            cell,
            start,
            cell.noise(start, stated),
            numbers,
            np.ones(len(poses), bool),
            movers=(flawed.own[3:], flawed.own[:3]),
            length=_LEVER,
            severity=severity_of(se3.norm(answer.residuals[answer.kept]), _LEVER),
            free=sorted(flawed.own + doubted),
        )

    def judge(
        self, fitted: Fit[Array], noise: float, method: str, flange_frame: str
    ) -> list[Finding]:
        """Whether the touches that were kept suffice and meet, and whether a bad one could hide."""
        poses = self._repeats.among(fitted.kept)
        if alike := _too_alike(self._design[poses], flange_frame):
            return alike
        if noise > max(_WORST_MISS, _MOST_SIGMAS * (self._sigma or 0.0)):
            message = (
                f"The touches miss each other by {words.mm(noise)}. Check that they are all of one "
                "point, that the poses are the flange's in the base, and their units and notation."
            )
            return [Finding("no-closure", message, blocking=True)]
        findings = self._repeats.findings()
        if len(poses) <= _FEWEST and method == "default":
            message = "Among four touches a bad one can hide. Take six or more."
            findings.append(Finding("few-samples", message))
        return findings


def _decorrelating_stride(misses: Array) -> int:
    """How many touches lie between two whose misses (n, 3) are unrelated.

    A tool that is swept about its tip gives neighbours that share their error. Taken one by one,
    they would be strong evidence for huge flaws that nearly cancel.
    """
    longest = max(len(misses) // _FEWEST_WITNESSES, 1)
    limit = _UNRELATED * (misses**2).sum()
    lags = range(1, longest)
    return next((lag for lag in lags if (misses[lag:] * misses[:-lag]).sum() <= limit), longest)


def _doubt_the_arm(run: Run, informed: Fit[Array]) -> tuple[Array, float, list[Finding]]:
    """The honest covariance of the tip and the point, the arm's sigma, and what it shows of the arm."""
    cell, own = run.cell, [*run.movers[1], *run.movers[0]]
    covariance = honest_covariance(informed.state, informed.covariance)
    steps = cell.motion(run.start, _BASE, _FLANGE, np.arange(len(run.numbers)))[1][:, :3]
    arm_sigma = float(np.sqrt(((steps @ covariance) * steps).sum(axis=2).mean()))
    doubted = [column for column in run.columns if column not in own]
    findings = shown_flaws(cell, informed, doubted, {"arm": _ARM_REMEDY})
    return covariance[np.ix_(own, own)], arm_sigma, findings


def _to_the_end(change: Change) -> Array:
    """The tip's and the point's step, from the change's state to the end of the run."""
    shift, none = change.to_the_end[:3], np.zeros(3)
    return np.r_[shift, none] if change.guess.mover == TARGET else np.r_[none, shift]


def _too_alike(design: Array, flange_frame: str) -> list[Finding]:
    steps, changes = weakest(design)
    free = steps[np.sqrt(2) * changes < LEAST_TILT]
    if len(free) == 0:
        return []
    cause = "The touches all have the same orientation, so the tip is unknown."
    if len(free) == 1:
        axis = words.direction(free[0, :3], flange_frame)
        cause = f"The tool only turned about {axis}, so the tip's position along it is unknown."
    message = (
        f"{cause} Tilt the tool by 30° or more to several sides. For a SCARA, use the tcf command."
    )
    return [Finding("unobservable", message, blocking=True)]
