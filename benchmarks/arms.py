"""Tips and kinematics on flawed arms, two real arms with a camera, and the speed of fitting together."""

from dataclasses import replace
from functools import partial
from multiprocessing import Pool

import numpy as np
from scipy.optimize import least_squares
from scipy.stats import chi2

from benchmarks.cells import solve
from benchmarks.output import Tables, seconds, shared, table
from calib_ros import Result, calibrate_hand_eye, calibrate_kinematics, calibrate_tcp
from calib_ros.estimation.noise import EvenNoise
from calib_ros.geometry import se3
from calib_ros.geometry.se3 import Array
from calib_ros.geometry.urdf import read_chain
from calib_ros.model.corners import CornerReadings, Views
from calib_ros.model.fitting import fit_cell
from calib_ros.model.joints import Joints
from calib_ros.sim import arms, puma
from calib_ros.sim.arms import FlawedArm
from calib_ros.sim.cells import BOARD, LENS, SCENARIOS, FlawedCell
from calib_ros.sim.planes import FOURTH, PLATES, TIP, ProbingCell, equation
from calib_ros.solvers.hand_eye import together
from calib_ros.solvers.hand_eye.assembly import Assembly
from calib_ros.solvers.hand_eye.estimate import Options
from calib_ros.solvers.hand_eye.loop import Loop
from calib_ros.solvers.hand_eye.seed import plain_seed
from calib_ros.solvers.kinematics.identify import identifiable

TRIALS = 30
REAL = {
    "TIAGo": ("tiago", "kinematics/tiago.urdf", "xtion_rgb_optical_frame", "arm_7_link"),
    "UR10": ("ur10", "arm-and-camera/ur10.urdf", "world", "wrist_3_link"),
}


def _tip(result: Result) -> list[float]:
    """Whether the 95% region holds the tip, as stated and from noise alone; its error; its ±."""
    offset, tool = result.tool.matrix[:3, 3] - TIP, result.tool
    held = [
        offset @ np.linalg.solve(covariance[:3, :3], offset) < chi2.ppf(0.95, 3)
        for covariance in (tool.repeatability, tool.covariance)
    ]
    return [*held, se3.norm(offset), se3.norm(tool.sigma[:3])]


def _pivot(with_joints: bool, seed: int) -> list[float]:
    robot, rng = arms.UR5E, np.random.default_rng(seed)
    arm, home = FlawedArm(robot.chain, arms.NOMINAL, rng), robot.chain.pose(robot.home)
    turns = home[:3, :3] @ se3.exp(rng.uniform(-1, 1, (12, 3)) * (0.6, 0.6, 1.2))
    points = se3.move(home, TIP) + rng.normal(0, 5e-5, (12, 3))
    values = arm.bring(se3.pose(turns, points - turns @ TIP), robot.home)
    joints = {"urdf": robot.urdf, "joint_names": robot.chain.names, "joint_values": values}
    frames = {"base_frame": robot.base, "flange_frame": robot.flange}
    result = calibrate_tcp(robot.chain.pose(values), **frames, **joints if with_joints else {})
    return [*_tip(result), np.nan, np.nan]


def _kinematics(constraint: str, flaws: arms.ArmFlaws, seed: int) -> list[float]:
    rng, drawn = np.random.default_rng(seed), ProbingCell(puma.DH)
    arm, (values, labels) = FlawedArm(puma.chain(), flaws, rng), drawn.record(PLATES, 30, 0, rng)
    values = arm.bring(puma.chain().pose(values), values) + rng.normal(0, 3e-5, values.shape)
    known = {"labels": labels, "planes": {name: equation(T) for name, T in PLATES.items()}}
    if constraint == "positions":
        tips = se3.move(arm.flange(values, rng), TIP)
        known = {"positions": tips + rng.normal(0, 2e-5, tips.shape)}
    model = {"urdf": puma.urdf(), "tip": puma.FLANGE_FRAME, "fixed_base": True}
    result = calibrate_kinematics(puma.chain().names, values, constraint, **model, **known)
    checks = drawn.touch(FOURTH, 20, rng)
    chain = read_chain(result.details.get("urdf", puma.urdf()), "", puma.FLANGE_FRAME)
    misses = (chain.pose(checks) @ result.tool.matrix)[:, :3, 3] - se3.move(arm.flange(checks), TIP)
    real = np.sqrt((misses**2).sum(axis=1).mean())
    return [*_tip(result), real, result.estimates["tip_error"].value]


CASES = {
    "`tcp`, 12 touches, nominal URDF": partial(_pivot, False),
    "The same, with joints": partial(_pivot, True),
    "Tracker, 0.1° of sag": partial(
        _kinematics, "positions", replace(arms.NOMINAL, sag=np.radians(0.1))
    ),
    "Three known planes, good arm": partial(
        _kinematics, "planes", replace(arms.GOOD, backlash=0.0)
    ),
}


def _tips() -> str:
    rows = []
    with Pool() as pool:
        for name, trial in CASES.items():
            by_noise, held, error, sigma, *tip = np.mean(pool.map(trial, range(TRIALS)), axis=0)
            tips = [1000 * each if np.isfinite(each) else "" for each in tip]
            rows.append([name, f"{by_noise:.0%}", f"{held:.0%}", f"{sigma / error:.1f}", *tips])
    header = ["Calibration", "Noise alone holds TOOL", "The ± holds TOOL", "± over the error"]
    return table([*header, "The tip's real error, mm", "`tip_error`, mm"], rows)


def _real(name: str) -> list[object]:
    """Row i is in fold i mod 5."""
    samples, model, base, flange = REAL[name]
    path, urdf = shared(f"arm-and-camera/{samples}.csv"), shared(model).read_text()
    names, rows = (
        path.read_text().split("\n")[0].split(",")[:-7],
        np.loadtxt(path, delimiter=",", skiprows=1),
    )
    values, readings, folds = rows[:, :-7], se3.from_vector(rows[:, -7:]), np.arange(len(rows)) % 5
    arm, found = (
        {"urdf": urdf, "joint_names": names, "base_frame": base, "flange_frame": flange},
        [],
    )
    for free in together.FREE:
        errors = []
        for test in (folds == fold for fold in range(5)):
            result = calibrate_hand_eye(
                None, readings[~test], "eye-to-hand", joint_values=values[~test], free=free, **arm
            )
            joints = Joints.of(result.details.get("urdf", urdf), names, values[test], base, flange)
            predicted = result.base.matrix @ joints.poses() @ result.tool.matrix
            errors += np.transpose(se3.distance(predicted, readings[test])).tolist()
        found.append(np.sqrt(np.mean(np.square(errors), axis=0)))
    texts = [f"{1000 * position:.3g} mm, {np.degrees(angle):.2f}°" for position, angle in found]
    return [name, len(rows), *texts, f"{found[-1][0] / found[0][0]:.2f}"]


def _speed(count: int) -> list[object]:
    """Both sides fit the identifiable parameters to the pixels, from the same start."""
    cell = FlawedCell(replace(SCENARIOS["typical"], count=count), 0)
    recording = cell.record()
    given = cell.joints(recording)
    joints = Joints.of(*given.values())
    loop = Loop.of(recording.T_base_flange, recording.T_sensor_target, cell.scenario.mount)
    loop = replace(loop, joints=joints, views=Views(recording.corners, BOARD.points, LENS))
    assembly = Assembly(loop, plain_seed(loop, False), flawed=True, trust_the_lens=False)
    model, readings = assembly.cell, assembly.readings
    assert isinstance(readings, CornerReadings)
    asked = together.asked(assembly, Options(False, {}, free="geometry", fit_intrinsics=True))
    reach = np.array([parameter.reach for parameter in model.parameters])
    columns = (model.linearize(assembly.start)[1] * reach).reshape(
        -1, len(model)
    ) / LENS.intrinsics[0]
    free = identifiable(columns, count, [assembly.own[:12], *asked.values()])
    model.parameters = [replace(parameter, flaw=None) for parameter in model.parameters]

    def pixels(values: Array) -> Array:
        x = assembly.start.copy()
        x[free] = values
        poses, (_, lens, shape) = model.seen_by(readings, x)
        places = se3.move(poses[:, None], readings.points(shape)).reshape(-1, 3)
        return (readings.camera(lens).project(places)[0] - recording.corners.reshape(-1, 2)).ravel()

    theirs = partial(least_squares, pixels, assembly.start[free], x_scale=reach[free])
    noise = EvenNoise(model.present)
    core = partial(fit_cell, model, assembly.start, free, noise=noise, resist_outliers=False)
    assert (pixels(core().state[free]) ** 2).sum() < 1.001 * 2 * theirs().cost
    times = 1000 * np.array(
        seconds(theirs, core, partial(solve, cell, recording, "together"), repeats=3)
    )
    return [
        count,
        len(free),
        times[0],
        times[1],
        times[0] / times[1],
        times[2],
        times[0] / times[2],
    ]


def run() -> Tables:
    yield "tips", _tips()
    header = ["Views", "Parameters", "SciPy, ms", "The same fit, ms", "Times faster"]
    yield (
        "together speed",
        table([*header, "The whole call, ms", "Times faster"], map(_speed, (20, 60))),
    )
    yield (
        "real arms",
        table(["Arm", "n", "Plain", "`offsets`", "`geometry`", "Over plain"], map(_real, REAL)),
    )
