"""What a closed loop cannot show: whether the answer could be a real cell's."""

import numpy as np

from calib_ros.estimation import words
from calib_ros.estimation.findings import in_millimetres
from calib_ros.estimation.result import Finding
from calib_ros.geometry import se3
from calib_ros.solvers.hand_eye.fixes import advice
from calib_ros.solvers.hand_eye.loop import Loop, Mounting


def distances(loop: Loop, mounting: Mounting) -> tuple[float, float]:
    """From the flange to the tool, and from the base to the world."""
    tool, world = loop.tool_and_world(mounting)
    return float(se3.norm(tool[:3, 3])), float(se3.norm(world[:3, 3]))


def off_axis(loop: Loop) -> float:
    """The mean angle between the target and the sensor's forward axis: z, or more rarely x."""
    angles = np.arccos(se3.unit(loop.readings[:, :3, 3]).clip(-1, 1)).mean(axis=0)
    return float(min(angles[2], angles[0] + 0.3))


def strangeness(loop: Loop, mounting: Mounting) -> float:
    """Lower for a target in front of the sensor, and a tool nearer than the world."""
    tool, world = distances(loop, mounting)
    return off_axis(loop) + 2 * tool / (tool + world + 1e-9)


def implausible(loop: Loop, mounting: Mounting) -> list[Finding]:
    """Findings for the mistakes that leave the loop closed."""
    fixes = ["scale-robot=0.001"] + ["scale-sensor=0.001"] * (mounting.scale == 1)
    remedy = f"Solve again with {advice(fixes)}."
    if findings := in_millimetres(loop.robot[:, :3, 3], "The flange's positions", remedy):
        return findings
    tool, world = distances(loop, mounting)
    if loop.tied or not loop.oriented or tool < max(0.25, 1.5 * world):
        return []
    turned = Loop(loop.robot, se3.inverse(loop.readings), loop.mount)
    behind = off_axis(loop) > np.pi / 2 > 2 * off_axis(turned)
    other = "eye-to-hand" if loop.mount == "eye-in-hand" else "eye-in-hand"
    remedies = [advice(["invert-robot", "invert-sensor"])]
    remedies += [
        f"--mount {other} with {advice([f'invert-{side}'])}" for side in ("sensor", "robot")
    ]
    message = (
        f"The loop closes, but the tool is {words.mm(tool)} from the flange and the world only "
        f"{words.mm(world)} from the base{', and the target is behind the sensor' * behind}. TOOL "
        "and BASE come out swapped like this when two of the mount, the robot's poses and the "
        "sensor's poses are the wrong way round. Unless the cell really is so, solve again with "
        f"{remedies[0]}, or {remedies[1]}, or {remedies[2]}."
    )
    return [Finding("direction", message, blocking=behind)]
