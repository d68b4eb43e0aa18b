"""Which frames the samples leave free or nearly so, and what would tie them in."""

from dataclasses import dataclass

import numpy as np

from calib_ros.estimation import words
from calib_ros.estimation.result import UNKNOWN_VARIANCE, Finding, Transform
from calib_ros.geometry import se3
from calib_ros.geometry.se3 import Array
from calib_ros.solvers.cell.loops import ANGLE_WEIGHT, Loops
from calib_ros.solvers.cell.start import Unknowns
from calib_ros.solvers.cell.tree import Tree

# Turns smaller than this are within what an uncalibrated robot gets wrong about its own pose.
_LEAST_TURN = np.radians(0.3)
_WORST_ROBOT = np.radians(1.0)
_SPECK = 0.03  # Of the largest entry of a free step.
_CLEAR = 0.15
# One sigma, in viewing distances or radians, at which a frame is poorly known, and of no use.
_POOR, _HOPELESS = 0.02, 0.1


@dataclass(frozen=True, eq=False)
class Freedom:
    """``steps`` (k, f, 6) change no reading. They are orthonormal, with shifts in ``length``."""

    steps: Array
    length: float

    @staticmethod
    def of(loops: Loops, poses: Array, unknowns: Unknowns) -> "Freedom":
        """A step is seen if it changes the rows that pass its frames as a small turn would.

        Noise in the robot's poses looks like motion, so that turn must exceed what the misfits allow.
        """
        count = len(unknowns)
        linear = loops.linearize(poses, range(count))
        least = np.clip(np.median(se3.norm(linear.misfits[:, :3])), _LEAST_TURN, _WORST_ROBOT)
        normal = linear.normal_equations(np.repeat([1.0, 1 / ANGLE_WEIGHT], 3))[0]
        passing = np.bincount(loops.frames.ravel(), minlength=count + 1)[:count].repeat(6)
        columns = np.flatnonzero(unknowns.movable.ravel() & (passing > 0))
        units = 1 / np.sqrt(passing[columns])
        response = normal[np.ix_(columns, columns)] * np.outer(units, units)
        strengths, directions = np.linalg.eigh(response)
        # Two frames share each step, so a turn by a shows as a / sqrt(2).
        free = directions[:, 2 * strengths < least**2] * units[:, None]
        steps = np.zeros((free.shape[1], 6 * count))
        if len(steps):
            steps[:, columns] = np.linalg.qr(free)[0].T
        return Freedom(steps.reshape(len(steps), count, 6), loops.length)

    @property
    def held(self) -> Array:
        """Rows (k, 6 f) that a fit's steps must be orthogonal to."""
        rows = self.steps / np.repeat([self.length, 1.0], 3)
        return rows.reshape(len(rows), 6 * rows.shape[1])

    def of_frame(self, frame: int) -> Array:
        """Orthonormal steps (j, 6) that this frame takes part in."""
        if len(self.steps) == 0:
            return np.empty((0, 6))
        _, sizes, directions = np.linalg.svd(self.steps[:, frame], full_matrices=False)
        largest = np.linalg.norm(self.steps, axis=(0, 2)).max() / np.sqrt(min(len(self.steps), 6))
        return directions[sizes > _SPECK * largest]

    def covariance(self, frame: int) -> Array:
        """A huge variance along the frame's free steps."""
        steps = self.of_frame(frame)
        projector = steps.T @ steps
        is_free = np.diag(projector) > _SPECK**2
        return UNKNOWN_VARIANCE * projector * np.outer(is_free, is_free)


def describe_free(tree: Tree, freedom: Freedom) -> list[Finding]:
    """One finding for the frames that nothing ties in, and one for those with a free direction."""
    loose, partly, hints = [], [], []
    for frame, (name, parent) in enumerate(tree.mounts.items()):
        steps = freedom.of_frame(frame)
        if len(steps) == 6:
            loose.append(f"'{name}'")
        elif len(steps):
            mixtures, sizes, axes = np.linalg.svd(steps[:, 3:])
            turns = int((sizes > _CLEAR).sum())
            slides = mixtures[:, turns:].T @ steps[:, :3]
            both = ("position along", slides), ("rotation about", axes[:turns])
            ways = [_along(what, free, parent) for what, free in both if len(free)]
            partly.append(f"for '{name}' {' and '.join(ways)}")
            if len(slides) == 1 and turns == 0:
                hints.append(f"{name}.{'xyz'[int(abs(slides[0]).argmax())]}")
    findings = []
    if loose:
        message = (
            f"Nothing ties in {words.listing(loose, 64)}: they could all move together, and no reading "
            "would change. Add samples in which one of them sees, or is seen by, a frame that is "
            "tied in or that a robot turns about two axes."
        )
        findings.append(Finding("unobservable", message, blocking=True))
    if partly:
        measure = (
            f" If the robot cannot, as a SCARA, measure one of them and give it as known (--known "
            f"{hints[0]}=LENGTH)."
            if hints
            else ""
        )
        message = (
            f"The samples leave unknown: {'; '.join(partly)}. Add poses that turn the robot by 20° "
            f"or more about two different axes while these frames are read.{measure}"
        )
        findings.append(Finding("unobservable", message, blocking=True))
    return findings


def _along(what: str, axes: Array, parent: str) -> str:
    if len(axes) == 3:
        return f"its {what.split()[0]}"
    return f"its {what} {words.listing([words.direction(axis, parent) for axis in axes])}"


def describe_weak(transforms: dict[str, Transform], length: float) -> list[Finding]:
    """A finding for the frames that are determined, but far too poorly."""
    if lost := [f"'{name}'" for name, item in transforms.items() if {*"xyz"} & {*item.unknown}]:
        message = (
            f"The cell's own flaws could hide a large error in {words.listing(lost)}. Add poses "
            "that turn the robot further, in many different places, or calibrate the arm first."
        )
        return [Finding("unobservable", message, blocking=True)]
    weak = []
    for name, transform in transforms.items():
        variances, axes = np.linalg.eigh(transform.repeatability[:3, :3])
        shift = float(np.sqrt(max(variances[2], 0.0)))
        is_point = "rx" in transform.unknown
        turns = 0.0 if is_point else np.linalg.eigvalsh(transform.repeatability[3:, 3:])[2]
        turn = float(np.sqrt(max(turns, 0.0)))
        axis = words.direction(axes[:, 2], transform.parent)
        if shift > _POOR * length:
            weak.append((shift / length, f"'{name}' to ± {words.mm(shift)} along {axis}"))
        elif turn > _HOPELESS:
            weak.append((_POOR, f"'{name}' to ± {words.degrees(turn)}"))
    if not weak:
        return []
    weak.sort(reverse=True)
    message = (
        f"Some frames are poorly known (1σ): {words.listing([text for _, text in weak], 6)}. Add "
        "poses that tilt the robot further, to several sides, while they are read."
    )
    is_hopeless = weak[0][0] > _HOPELESS
    return [Finding("unobservable" if is_hopeless else "weak-axis", message, is_hopeless)]
