"""The simulation studies of the AX = YB paper (1994) and the one-stage AX = XB paper (1992)."""

from multiprocessing import Pool

import numpy as np
from scipy.spatial.transform import Rotation

from benchmarks.output import Tables, plot, table
from calib_ros import calibrate_from_motions, calibrate_hand_eye
from calib_ros.geometry import se3
from calib_ros.geometry.se3 import Array
from calib_ros.geometry.urdf import read_chain
from calib_ros.sim import puma

TRIALS = 40
# Equation (41) of the 1994 paper.
BASE = se3.pose(
    se3.nearest_rotation(
        np.array(
            [
                [-0.99908, -0.03266, 0.02786],
                [0.02737, 0.01553, 0.9995],
                [-0.03308, 0.99935, -0.01462],
            ]
        )
    ),
    [0.164226, 0.301638, -0.962841],
)
TOOL = se3.pose(
    se3.nearest_rotation(
        np.array(
            [
                [-0.97651, -0.09468, -0.19356],
                [0.06362, -0.98493, 0.16082],
                [-0.20587, 0.14473, 0.96782],
            ]
        )
    ),
    [0.00919, 0.005397, 0.062628],
)
# Half-widths of uniform noise. Its Tables II and III, in degrees and mm; 1992's Table 3.1, in mm and rad.
LEVELS = {1: (0.01, 0.1), 2: (0.05, 0.1), 3: (0.05, 0.5)}
MODELS = {1: (0.0, 0.0), 2: (0.01, 0.1), 3: (0.05, 0.5)}
TYPES = {1: (0.25, 0.0005), 2: (0.25, 0.0025), 3: (1.0, 0.0005)}
LINEAR = ["axyb-linear", "default"]
STAGES = ["axxb-closed", "axxb-iterative", "axxb-position", "default"]


def _shaken(poses: Array, angle: float, distance: float, rng: np.random.Generator) -> Array:
    angles = Rotation.from_matrix(poses[:, :3, :3]).as_euler("ZYZ")
    turns = Rotation.from_euler("ZYZ", angles + rng.uniform(-angle, angle, angles.shape))
    return se3.pose(
        turns.as_matrix(), poses[:, :3, 3] + rng.uniform(-distance, distance, angles.shape)
    )


def _axyb(case: tuple[int, int, int]) -> Array:
    """Mean error of the tool at 30 other poses, in mm and degrees: (methods, 2)."""
    count, level, model = case
    nominal, errors = puma.chain(), []
    for seed in range(TRIALS):
        rng = np.random.default_rng(seed)
        angle, distance = np.radians(MODELS[model][0]), MODELS[model][1] / 1000
        table_error = rng.uniform(-1, 1, (6, 4)) * (angle, distance, angle, distance)
        actual = read_chain(puma.urdf(puma.DH + table_error), nominal.base, nominal.tip)
        values = rng.uniform(*nominal.limits.T, (30 + count, 6))
        truth = BASE @ actual.pose(values + rng.uniform(-angle, angle, values.shape)) @ TOOL
        measured = _shaken(truth[30:], np.radians(LEVELS[level][0]), LEVELS[level][1] / 1000, rng)
        for method in LINEAR:
            result = calibrate_hand_eye(
                nominal.pose(values[30:]), measured, "eye-to-hand", method=method
            )
            found = result.base.matrix @ nominal.pose(values[:30]) @ result.tool.matrix
            errors.append(np.mean(se3.distance(found, truth[:30]), axis=1))
    return np.reshape(errors, (TRIALS, -1, 2)).mean(axis=0) * (1000, 180 / np.pi)


def _axxb(case: tuple[int, int]) -> Array:
    """Mean error of X, in mm and mrad: (methods, 2)."""
    count, kind = case
    distance, angle, errors = TYPES[kind][0] / 1000, TYPES[kind][1], []
    for seed in range(TRIALS):
        rng = np.random.default_rng(seed)
        lengths = np.r_[0.8, rng.uniform(0.5, 1.0, count)][:, None]
        poses = se3.pose(
            se3.from_quaternion(rng.normal(size=(count + 1, 4))),
            lengths * se3.unit(rng.normal(size=(count + 1, 3))),
        )
        X, A = poses[0], poses[1:]
        B = se3.inverse(X) @ A @ X
        B[:, :3, :2] += rng.uniform(-angle, angle, (count, 3, 2))
        B[:, :3, 2] = np.cross(B[:, :3, 0], B[:, :3, 1])
        B[:, :3, 3] += rng.uniform(-distance, distance, (count, 3))
        A = _shaken(A, angle, distance, rng)
        errors += [
            se3.distance(calibrate_from_motions(A, B, method=name).tool.matrix, X)
            for name in STAGES
        ]
    return np.reshape(errors, (TRIALS, -1, 2)).mean(axis=0) * 1000


def _cells(errors: Array) -> list[str]:
    return [f"{position:.3f} / {angle:.4f}" for position, angle in errors]


def run() -> Tables:
    counts, motions = (3, 4, 6, 7, 10, 15), (4, 8, 15)
    cases = [(n, 1, 1) for n in counts] + [(7, 2, 1), (7, 3, 1), (7, 1, 2), (7, 1, 3)]
    trials = [(n, kind) for kind in TYPES for n in motions]
    with Pool() as pool:
        linear = pool.map(_axyb, cases)
        staged = dict(zip(trials, pool.map(_axxb, trials), strict=True))
    rows = [[*case, *_cells(errors)] for case, errors in zip(cases, linear, strict=True)]
    yield (
        "axyb paper",
        table(["Poses", "Noise level", "Robot model", *(f"`{m}`, mm / °" for m in LINEAR)], rows),
    )
    rows = [
        [kind, n, *(f"{p:.2f} / {a:.2f}" for p, a in errors)]
        for (n, kind), errors in staged.items()
    ]
    yield (
        "axxb paper",
        table(["Noise type", "Motions", *(f"`{m}`, mm / mrad" for m in STAGES)], rows),
    )

    with plot("papers", 4) as (first, *others):
        first.plot(counts, np.array(linear)[: len(counts), :, 0], "o-", label=LINEAR)
        first.set(
            title="AX = YB, noise level 1", xlabel="poses", ylabel="position error, mm", ylim=0
        )
        for axes, kind in zip(others, TYPES, strict=True):
            axes.plot(motions, [staged[n, kind][:, 0] for n in motions], "o-", label=STAGES)
            axes.set(title=f"AX = XB, noise type {kind}", xlabel="motions", ylim=0)
        first.legend(frameon=False)
        others[0].legend(frameon=False)
