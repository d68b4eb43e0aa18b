"""Which directions the robot's motion leaves free, and what motion would fix them."""

from dataclasses import dataclass

import numpy as np

from calib_ros.estimation import words
from calib_ros.estimation.result import UNKNOWN_VARIANCE, Finding
from calib_ros.estimation.step import allowed_steps
from calib_ros.geometry import se3
from calib_ros.geometry.se3 import Array
from calib_ros.solvers.hand_eye.assembly import linearize
from calib_ros.solvers.hand_eye.loop import SCALE, Loop, Mounting

# Turns smaller than this are within what an uncalibrated robot gets wrong about its own pose.
LEAST_TURN = np.radians(0.3)
_WORST_ROBOT = np.radians(2.0)
_NEARLY_FREE = np.radians(3.0)
# One sigma, in viewing distances or radians, beyond which a result is of no use.
_HOPELESS = 0.1
_HOPELESS_IF_NEARLY_FREE = 0.01
_NEGLIGIBLE, _WEAK, _TIMES_THE_BEST = 1e-4, 0.01, 5.0  # Likewise; and over the best direction's.
_OF_THE_MOTION = 0.1  # A small stage's errors are as small as it is.
_OVER_THE_NOISE = 1.5
_POINT_LEVER = 1 / 3  # In viewing distances: where a turn shows, if only a point is read.
_PART_OF_A_STEP, _SPECK = 0.15, 0.02  # Of a free step of length one.


@dataclass(frozen=True)
class Names:
    base: str
    flange: str
    tool: str
    world: str


def units(loop: Loop, mounting: Mounting) -> Array:
    """A step of each parameter that would change the readings about equally."""
    return np.r_[np.tile(np.repeat([loop.length / mounting.scale, 1.0], 3), 2), 1.0]


def free_directions(loop: Loop, mounting: Mounting, held: Array, kept: Array) -> Array:
    """Steps (k, 13) that the samples cannot tell from no step at all.

    Noise in the robot's poses looks like motion and makes the Jacobian's rank full. So a step
    counts as seen only if it changes the readings clearly more than that noise could, whose size
    the residuals of the ``kept`` samples bound.
    """
    residuals, jacobians = linearize(loop, mounting)
    position, angle = (
        np.sqrt((part**2).sum(axis=1).mean()) for part in np.hsplit(residuals[kept], [3])
    )
    noise = position / max(float(np.median(se3.norm(loop.levers(mounting)[0]))), 1e-9)
    noise = min(
        noise, angle if loop.oriented else position / (_POINT_LEVER * loop.length), _WORST_ROBOT
    )

    basis = allowed_steps(held, units(loop, mounting))
    jacobians[:, :3] /= loop.length
    response = jacobians.reshape(-1, len(basis)) @ basis
    strengths, directions = np.linalg.eigh(response.T @ response / len(loop))
    motion = np.sqrt((loop.readings[:, :3] / (1, 1, 1, loop.length)).var(axis=0).sum())
    least = max(min(LEAST_TURN, _OF_THE_MOTION * motion), _OVER_THE_NOISE * noise)
    # Two transforms share each step, so a turn by a shows as a / sqrt(2).
    return (basis @ directions[:, 2 * strengths <= least**2]).T


def split(free: Array, part: slice, length: float) -> tuple[Array, Array]:
    """The axes that one transform may turn about, and those that it may purely slide along."""
    if len(free) == 0:
        return np.empty((0, 3)), np.empty((0, 3))
    block = free[:, part]
    mixtures, sizes, axes = np.linalg.svd(block[:, 3:])
    turns = int((sizes > _PART_OF_A_STEP).sum())
    slides = mixtures[:, turns:].T @ block[:, :3] / length
    if len(slides) == 0:
        return axes[:turns], slides
    _, sizes, directions = np.linalg.svd(slides)
    return axes[:turns], directions[: int((sizes > _PART_OF_A_STEP).sum())]


def unknown_covariance(free: Array, scales: Array) -> Array:
    """A huge variance along the free steps. Specks of noise in them are cleared first."""
    cleared = np.where(abs(free / scales) < _SPECK, 0.0, free / scales)
    return UNKNOWN_VARIANCE * cleared.T @ cleared


def describe_free(loop: Loop, mounting: Mounting, free: Array, names: Names) -> list[Finding]:
    """One blocking finding for each kind of freedom."""
    if len(free) == 0:
        return []
    length, rotations = loop.length / mounting.scale, loop.flanges[:, :3, :3]
    turns, slides = split(free, loop.tool_slice, length)
    messages = []
    if len(slides) == 1:
        axis = words.direction(slides[0], names.flange)
        fixed = (
            ""
            if loop.tied
            else f", which is {words.direction(rotations[0] @ slides[0], names.base)}"
        )
        letter = "xyz"[int(abs(slides[0]).argmax())]
        messages.append(
            f"TOOL's position along {axis} is unknown, and BASE's with it: the flange only turned "
            f"about that one axis{fixed}. Add poses tilted by 20° or more about another axis. If "
            f"the robot cannot tilt, as a SCARA, measure that offset and give it as tool_{letter} "
            f"(--tool-{letter})."
        )
    elif len(slides) > 1:
        axes = words.listing([words.direction(axis, names.flange) for axis in slides])
        where = "x, y and z" if len(slides) == 3 else axes
        messages.append(
            f"TOOL's position along {where} is unknown, and BASE's with it: the flange hardly "
            "turned. Add poses turned by 20° or more about two different axes. If the robot cannot "
            "turn, measure the position and give it as tool_x, tool_y and tool_z (--tool-x ...)."
        )
    subject, frame = "TOOL", names.flange
    if len(turns) == 0:
        turns, subject, frame = split(free, loop.world_slice, length)[0], "BASE", names.base
    if len(turns):
        axes = words.listing([words.direction(axis, frame) for axis in turns])
        messages.append(
            f"{subject}'s rotation about {axes} is unknown. Move the flange across that axis, so "
            "that the target is seen in different places, and tilt it about another axis."
        )
    if se3.norm(free[:, SCALE]) > _PART_OF_A_STEP:
        messages.append(
            "The sensor's scale is unknown: the robot only pivoted about one point. Add poses at "
            "other distances and to the sides, or leave fit_scale off."
        )
    if not messages:
        messages.append("The poses leave the result undetermined. Turn about two different axes.")
    return [Finding("unobservable", message, blocking=True) for message in messages]


def describe_weak(loop: Loop, mounting: Mounting, covariance: Array, names: Names) -> list[Finding]:
    """A finding if some direction is determined, but far too poorly."""
    length = loop.length / mounting.scale
    variances, axes = np.linalg.eigh(covariance[loop.tool_slice, loop.tool_slice][:3, :3])
    best, worst = np.sqrt(np.maximum(variances[[0, 2]], 0.0))
    swept = loop.flanges[:, :3, :3] @ axes[:, 2]
    turn = float(np.sqrt(swept.var(axis=0).sum()))
    axis = words.direction(axes[:, 2], names.flange)
    nearly_free = turn < _NEARLY_FREE and worst > _NEGLIGIBLE * length
    if (
        nearly_free
        or worst > _HOPELESS * length
        or (best > 0 and worst > max(_TIMES_THE_BEST * best, _WEAK * length))
    ):
        message = (
            f"TOOL's position along {axis} is {'nearly free' if nearly_free else 'poorly known'}, "
            f"at ± {words.mm(worst)} (1σ): that axis was tilted by only {words.degrees(turn)} RMS. "
            "Add poses that tilt it further, to several sides."
        )
        limit = _HOPELESS_IF_NEARLY_FREE if nearly_free else _HOPELESS
        blocking = bool(worst > limit * length)
        return [
            Finding("unobservable" if nearly_free or blocking else "weak-axis", message, blocking)
        ]

    for subject, part, frame in [
        ("TOOL", loop.tool_slice, names.flange),
        ("BASE", loop.world_slice, names.base),
    ]:
        variances, axes = np.linalg.eigh(covariance[part, part][3:, 3:])
        if variances[2] > _HOPELESS**2:
            message = (
                f"{subject}'s rotation about {words.direction(axes[:, 2], frame)} is nearly free, "
                f"at ± {words.degrees(variances[2] ** 0.5)} (1σ). Add poses that show the target "
                "in different places across that axis."
            )
            return [Finding("unobservable", message, blocking=True)]
    return []
