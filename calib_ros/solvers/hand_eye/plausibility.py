"""What a closed loop cannot show: whether the answer could be a real cell's."""

from collections.abc import Sequence

import numpy as np

from calib_ros.estimation import words
from calib_ros.estimation.result import Finding
from calib_ros.geometry import se3
from calib_ros.solvers.hand_eye.fixes import LONG_TOOL, SIDES, Recording
from calib_ros.solvers.hand_eye.loop import Loop, Mounting
from calib_ros.solvers.mistakes.advice import advice
from calib_ros.solvers.mistakes.units import not_in_metres

_X_IS_RARER = 0.3  # Radians that count against a sensor that looks along x.
# A tool's length in metres, and over the world's distance from the base: odd, and unbelievable.
_LONG_TOOL, _TIMES_THE_WORLD = 0.25, 1.5
_LONGEST_TOOL, _MOST_TIMES_THE_WORLD = 0.4, 2.0


def is_swapped(tool: float, world: float) -> bool:
    """Whether these ``distances`` are far likelier each other's than their own."""
    return tool >= max(_LONGEST_TOOL, _MOST_TIMES_THE_WORLD * world)


def distances(loop: Loop, mounting: Mounting) -> tuple[float, float]:
    """From the flange to the tool, and from the base to the world."""
    tool, world = loop.tool_and_world(mounting)
    return float(se3.norm(tool[:3, 3])), float(se3.norm(world[:3, 3]))


def off_axis(loop: Loop) -> float:
    """The mean angle between the target and the sensor's forward axis: z, or more rarely x."""
    angles = np.arccos(se3.unit(loop.readings[:, :3, 3]).clip(-1, 1)).mean(axis=0)
    return float(min(angles[2], angles[0] + _X_IS_RARER))


def strangeness(loop: Loop, mounting: Mounting) -> float:
    """Lower for a target in front of the sensor, and a tool nearer than the world."""
    tool, world = distances(loop, mounting)
    return off_axis(loop) + 2 * tool / (tool + world + 1e-9)


def implausible(recording: Recording, loop: Loop, mounting: Mounting, miss: float) -> list[Finding]:
    """Findings for the mistakes that leave the loop closed. ``miss`` is its typical error."""
    tool, world = distances(loop, mounting)
    if recording.joints:  # The URDF has settled the robot's unit and its direction.
        return []
    reach = float(np.median(se3.norm(loop.robot[:, :3, 3])))
    sides = SIDES if mounting.scale == 1 and not recording.views else ["robot"]
    if findings := not_in_metres(reach, tool, miss, sides, recording.fixes, view=loop.length):
        return findings
    if loop.tied or not loop.oriented or tool < max(_LONG_TOOL, _TIMES_THE_WORLD * world):
        return []
    if LONG_TOOL in recording.fixes:
        return []
    turned = Loop(loop.robot, se3.inverse(loop.readings), loop.mount)
    behind = off_axis(loop) > np.pi / 2 > 2 * off_axis(turned)
    other = "eye-to-hand" if loop.mount == "eye-in-hand" else "eye-in-hand"
    remedy = f"with --mount {other} {_inverting(['robot'], recording)}"
    if not recording.views:
        remedy = (
            f"{_inverting(SIDES, recording)}, or with --mount {other} "
            f"{_inverting(['sensor'], recording)}, or {remedy}"
        )
    besides = ", and the target is behind the sensor" if behind else ""
    message = (
        f"The loop closes, but the tool is {words.mm(tool)} from the flange and the world only "
        f"{words.mm(world)} from the base{besides}. TOOL and BASE come out swapped like this when "
        "two of the mount, the robot's poses and the sensor's poses are the wrong way round. Solve "
        f"again {remedy}. If the cell really is so, say that with the fix '{LONG_TOOL}'."
    )
    # Only if one of those remedies gives a usual cell, with the target in front of the sensor.
    is_likelier = is_swapped(tool, world) and min(off_axis(loop), off_axis(turned)) < np.pi / 4
    return [Finding("direction", message, blocking=behind or is_likelier)]


def _inverting(sides: Sequence[str], recording: Recording) -> str:
    """How to turn these sides about: with a fix, or without the one that is given."""
    fixes = [f"invert-{side}" for side in sides]
    new = [fix for fix in fixes if fix not in recording.fixes]
    parts = [f"with {advice(new)}"] if new else []
    parts += [f"without the fix '{fix}'" for fix in fixes if fix in recording.fixes]
    return " and ".join(parts)
