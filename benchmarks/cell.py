"""Many frames in one fit: rendered cameras, a simulated rig, coverage and speed."""

import csv
import time
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.optimize import least_squares
from scipy.sparse import coo_matrix
from scipy.spatial.transform import Rotation

from benchmarks.output import Tables, peak_megabytes, shared, table
from calib_ros import calibrate_cell, calibrate_from_corners
from calib_ros.estimation.distributions import chi2_limit
from calib_ros.geometry import se3
from calib_ros.sim import arms
from calib_ros.sim.rigs import Rig, RigScenario
from calib_ros.solvers.hand_eye.estimate import Options, estimate
from calib_ros.solvers.hand_eye.loop import Loop

SLOW = RigScenario(focal=0.003, centre=2.0, size=0.002)
LIVELY = replace(SLOW, cameras=3, tags=6, rows=90, visits=60, tilt=np.radians(25.0))
ARMS = {"Good": arms.GOOD, "Nominal": arms.NOMINAL, "Poor": arms.POOR, "Hobby": arms.HOBBY}
LENS, BOARD = {"intrinsics": [1371.0228, 1371.0228, 959.5, 539.5]}, "chessboard:4x3:50mm"


def run() -> Tables:
    yield "cell-speed", _speed()
    yield "cell-growth", _growth()
    yield "cell-rig", _rig()
    yield "cell-coverage", _coverage()
    yield "cell-cameras", _many_cameras()


def _rows(name):
    with shared(f"many-cameras/{name}.csv").open() as file:
        rows = list(csv.reader(file))[1:]
    return np.array([row[0] for row in rows]), np.array([row[1:] for row in rows], dtype=float)


def _many_cameras():
    (sensors, numbers), (names, truths) = _rows("corners"), _rows("truth")
    robot, corners = se3.from_vector(numbers[:, :7]), numbers[:, 7:].reshape(len(numbers), -1, 2)

    def alone(name):
        own = sensors == name
        found = calibrate_from_corners(
            robot[own], corners[own], "eye-to-hand", target=BOARD, camera=LENS
        )
        return found.base.inverse()

    def together(**options):
        on = {**dict.fromkeys(names.tolist(), "base"), "board": "flange"}
        optics = {"cameras": {"*": LENS}, "boards": {"*": BOARD}}
        found = calibrate_cell(robot, corners, sensors.tolist(), "board", on, **optics, **options)
        return [found.transforms[name] for name in names]

    ways = {
        "One camera at a time": [alone(name) for name in names],
        "Together": together(),
        "Together, with `fit_intrinsics`": together(fit_intrinsics=True),
    }
    rows = []
    for way, found in ways.items():
        errors = se3.distance(np.array([item.matrix for item in found]), se3.from_vector(truths))
        stated = np.mean([se3.norm(item.sigma[:3]) for item in found])
        rows.append([way, 1e3 * errors[0].mean(), 1e3 * stated, np.degrees(errors[1].mean())])
    return table(["Four cameras", "Mean error, mm", "Stated RMS, mm", "Mean error, °"], rows)


def _joint(rig, samples):
    found = calibrate_cell(**samples.arguments(), on=rig.on)
    return {name: item.matrix for name, item in found.transforms.items()}


def _pairs_alone(samples):
    """Each pair's two frames by hand-eye's default fit, the pair with the most rows last."""
    pairs = list(zip(samples.sensors.tolist(), samples.targets.tolist(), strict=True))
    found, free = {}, []
    for sensor, target in sorted(set(pairs), key=lambda pair: (pairs.count(pair), pair)):
        own = samples[(samples.sensors == sensor) & (samples.targets == target)]
        if len(own) >= 3:
            loop = Loop.of(own.T_base_flange, own.readings, "eye-in-hand")
            solution = estimate(loop, Options(fit_scale=False, known={}))
            found[sensor, target] = solution.fit.state.sensor, solution.fit.state.target
            free.append(len(solution.free) > 0)
    return found, np.mean(free)


def _misses(samples, frames_of):
    """Of each target's position; NaN where ``frames_of`` has no frames for the pair."""
    misses = np.full(len(samples), np.nan)
    for row, pair in enumerate(zip(samples.sensors, samples.targets, strict=True)):
        if frames := frames_of(pair):
            predicted = se3.inverse(samples.T_base_flange[row] @ frames[0]) @ frames[1]
            misses[row] = se3.distance(predicted, samples.readings[row])[0]
    return misses


def _rig():
    rig = Rig(replace(SLOW, visits=12), 0)
    samples, rows = rig.record(), []
    numbers = np.arange(len(samples))
    splits = {
        "Every fifth row": numbers % 5 == 0,
        "Every fifth of 30 stretches of time": numbers * 30 // len(samples) % 5 == 2,
    }
    for split, is_held_out in splits.items():
        fitted, held_out = samples[~is_held_out], samples[is_held_out]
        joint, (pairs, free) = _joint(rig, fitted), _pairs_alone(fitted)
        best = {
            name: pose
            for pair, poses in pairs.items()
            for name, pose in zip(pair, poses, strict=True)
        }
        ours = _misses(held_out, lambda pair, frames=joint: [frames[name] for name in pair])
        rivals = {
            "Each pair by its own fit": _misses(held_out, pairs.get),
            "Each frame from its fullest pair": _misses(
                held_out, lambda pair, frames=best: [frames[name] for name in pair]
            ),
        }
        for rival, theirs in rivals.items():
            both = np.isfinite(theirs)
            errors = 1e3 * ours[both].mean(), 1e3 * theirs[both].mean()
            rows.append([split, rival, f"{free:.0%}", *errors, errors[0] / errors[1]])
    header = [
        "Held out",
        "One pair at a time",
        "Pairs with a free direction",
        "Together, mm",
        "Alone, mm",
    ]
    return table([*header, "Ratio"], rows)


def _coverage():
    rows = []
    for name, flaws in ARMS.items():
        for motion, scenario, trials, has_joints in (
            ("Slow, 24 frames", replace(SLOW, rows=1000), 25, False),
            ("Lively, 9 frames", LIVELY, 25, False),
            ("The same, with joints", LIVELY, 25, True),
        ):
            scores = np.concatenate(
                [
                    _scores(Rig(replace(scenario, arm=flaws), seed), has_joints)
                    for seed in range(trials)
                ]
            )
            inside = [
                f"{share:.0%}" for share in (scores[:, :2] < chi2_limit(3, 0.05)).mean(axis=0)
            ]
            rows.append(
                [name, motion, len(scores), *inside, *1e3 * np.sqrt(scores[:, 2:].mean(axis=0))]
            )
    header = [
        "Arm",
        "Rig",
        "Frames",
        "Position held",
        "Rotation held",
        "RMS error, mm",
        "Stated, mm",
    ]
    return table(header, rows)


def _scores(rig, has_joints):
    """For each frame: its two squared errors in sigmas, and its true and stated squared error."""
    samples, robot = rig.record(), rig.robot
    arguments, scores = samples.arguments(), []
    if has_joints:
        arguments |= {"urdf": robot.urdf, "joint_names": robot.chain.names}
        arguments |= {"joint_values": samples.joint_values, "flange_frame": robot.flange}
    for name, item in calibrate_cell(**arguments, on=rig.on).transforms.items():
        if not item.unknown:
            error, covariance = se3.difference(item.matrix, rig.truth[name]), item.covariance
            parts = slice(3), slice(3, 6)
            surprises = [error[k] @ np.linalg.solve(covariance[k, k], error[k]) for k in parts]
            scores.append([*surprises, error[:3] @ error[:3], np.trace(covariance[:3, :3])])
    return np.reshape(scores, (-1, 4))


def _by_scipy(rig, samples):
    """As its manual's bundle adjustment does it, with a robust loss for the flipped tags.

    It is given a start within about 20 mm and 2° of the truth, and gives no error bars.
    """
    names, rng = list(rig.truth), np.random.default_rng(0)
    cameras, tags = (
        np.array([names.index(n) for n in side]) for side in (samples.sensors, samples.targets)
    )
    start = se3.perturb(
        np.array(list(rig.truth.values())), rng.normal(0, [0.01] * 3 + [0.02] * 3, (len(names), 6))
    )
    T_flange_base, seen = se3.inverse(samples.T_base_flange), samples.readings

    def residuals(x):
        frames = se3.perturb(start, x.reshape(-1, 6))
        predicted = se3.inverse(frames)[cameras] @ T_flange_base @ frames[tags]
        turns = Rotation.from_matrix(seen[:, :3, :3] @ se3.transpose(predicted[:, :3, :3]))
        return np.c_[(seen - predicted)[:, :3, 3] / 0.002, turns.as_rotvec() / 0.01].ravel()

    columns = (6 * np.c_[cameras, tags][:, None, :, None] + np.arange(6)).repeat(6, axis=1).ravel()
    pattern = coo_matrix((np.ones(len(columns)), (np.arange(6 * len(seen)).repeat(12), columns)))
    found = least_squares(
        residuals, np.zeros(6 * len(names)), jac_sparsity=pattern, x_scale="jac", loss="soft_l1"
    )
    return dict(zip(names, se3.perturb(start, found.x.reshape(-1, 6)), strict=True))


def _processor_time(function, repeats):
    times = []
    for _ in range(repeats):
        start = time.process_time()
        outcome = function()
        times.append(time.process_time() - start)
    return min(times), outcome


def _error(rig, frames):
    return 1e3 * float(np.mean([se3.distance(frames[n], pose)[0] for n, pose in rig.truth.items()]))


def _speed():
    rows = []
    for seed in range(3):
        rig = Rig(SLOW, seed)
        samples = rig.record()
        ours, joint = _processor_time(partial(_joint, rig, samples), 2)
        theirs, peer = _processor_time(partial(_by_scipy, rig, samples), 1)
        rows.append([seed, ours, theirs, theirs / ours, _error(rig, joint), _error(rig, peer)])
    header = ["Rig", "Ours, s", "SciPy, s", "Times as fast", "Our error, mm", "SciPy's, mm"]
    return table(header, rows)


def _growth():
    """The slow rig's rows, and each of them ten times."""
    rig, rows = Rig(SLOW, 0), []
    samples = rig.record()
    _joint(rig, samples[::100])  # Loads SciPy.
    for rate in (1, 10):
        solve = partial(_joint, rig, samples[np.arange(len(samples)).repeat(rate)])
        seconds, frames = _processor_time(solve, 1)
        rows.append([rate * len(samples), seconds, peak_megabytes(solve), _error(rig, frames)])
    return table(["Rows", "Time, s", "Peak memory, MB", "Mean error, mm"], rows)
