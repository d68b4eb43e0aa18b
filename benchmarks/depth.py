"""Depth cameras and line lasers with no target: accuracy, error bars, and growth with the points."""

import time
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.optimize import least_squares
from scipy.stats import chi2

from benchmarks.output import Tables, peak_megabytes, table
from calib_ros import Result, calibrate_from_clouds, check_clouds
from calib_ros.geometry import se3
from calib_ros.geometry.se3 import Array
from calib_ros.sim import arms
from calib_ros.sim.arms import ArmFlaws
from calib_ros.sim.clouds import DEPTH_CAMERA, FIXED_CAMERA, LINE_LASER, CloudCell, CloudScenario

FIRST_SEED = 1000
# Each with its number of runs.
SCENES = {
    "Depth camera, table": (DEPTH_CAMERA, 8),
    "Line laser, table": (LINE_LASER, 4),
    "Line laser, sphere of 20 mm": (replace(LINE_LASER, radius=0.02), 2),
    "Fixed depth camera, sphere of 40 mm": (replace(FIXED_CAMERA, points=12_000), 2),
}
ARMS = (arms.GOOD, arms.NOMINAL, arms.POOR, arms.HOBBY)
# The arm decides these errors, so few points will do.
_SPARSE = replace(DEPTH_CAMERA, points=1200)
FLAWED = {
    "Depth camera": (_SPARSE, 24),
    "Line laser": (replace(LINE_LASER, points=160), 24),
    "Depth camera with flawed depths": (replace(_SPARSE, scale=1.005, offset=0.001, growth=2), 12),
}


def _heights(cell: CloudCell, points: Array, step: Array) -> Array:
    """Of points in the scene's frame, above its surface once that has taken a step."""
    if cell.scenario.radius:
        return se3.norm(points - step) - cell.scenario.radius
    return points @ se3.unit(np.r_[step[:2], 1.0]) - step[2]


def _with_hindsight(cell: CloudCell, poses: Array, clouds: list[Array]) -> tuple[float, float]:
    """SciPy's error from the true start on the points near the true surface, and the others' share."""
    motions = se3.inverse(cell.scene) @ (poses if cell.is_in_hand else se3.inverse(poses))

    def heights(x: Array, views: list[Array]) -> list[Array]:
        placed = motions @ se3.perturb(cell.sensor, x[:6])
        return [
            _heights(cell, view @ pose[:3, :3].T + pose[:3, 3], x[6:])
            for pose, view in zip(placed, views, strict=True)
        ]

    views = [cloud[np.isfinite(cloud).all(axis=1)] for cloud in clouds]
    near = [abs(each) < 3.5 * cell.scenario.noise for each in heights(np.zeros(9), views)]
    chosen = [view[rows] for view, rows in zip(views, near, strict=True)]
    found = least_squares(lambda x: np.concatenate(heights(x, chosen)), np.zeros(9), method="lm")
    return float(se3.norm(found.x[:3])), 1 - float(np.concatenate(near).mean())


def _accuracy(scenario: CloudScenario, runs: int) -> list[object]:
    rows = []
    for seed in range(runs):
        cell = CloudCell(scenario, FIRST_SEED + seed)
        poses, clouds = cell.record()
        result = calibrate_from_clouds(poses, clouds, scenario.mount, radius=scenario.radius)
        assert result.usable, result.findings
        error, sigma = cell.error(result), cell.found(result).sigma
        peer, clutter = _with_hindsight(cell, poses, clouds)
        sizes = 1000 * np.array([se3.norm(error[:3]), se3.norm(sigma[:3]), peer])
        rows.append([clutter, *sizes, np.degrees(se3.norm(error[3:]))])
    clutter, *means = np.mean(rows, axis=0).tolist()
    return [runs, f"{clutter:.0%}", *means]


def _judged(cell: CloudCell, result: Result) -> list[float]:
    found, error = cell.found(result), cell.error(result)
    surprises = [error @ np.linalg.solve(v, error) for v in (found.covariance, found.repeatability)]
    sizes = [se3.norm(error[:3]), se3.norm(found.sigma[:3])]
    sizes += [cell.reach_miss(result, cell.values[:6]), result.estimates["reach"].value]
    return [*(np.array(surprises) < chi2.ppf(0.95, 6)), *(1000 * np.array(sizes))]


def _coverage(scenario: CloudScenario, runs: int) -> list[object]:
    rows = []
    for seed in range(runs):
        robot, arm = arms.PUMA if seed % 3 == 2 else arms.UR5E, ARMS[seed % len(ARMS)]
        cell = CloudCell(replace(scenario, robot=robot, arm=arm), FIRST_SEED + seed)
        result = calibrate_from_clouds(*cell.record(), scenario.mount)
        if result.usable:
            rows.append(_judged(cell, result))
    judged = np.array(rows)
    held = [f"{int(count)} of {len(rows)}" for count in judged[:, :2].sum(axis=0)]
    return [runs - len(rows), *held, *np.median(judged[:, 2:], axis=0).tolist()]


def _moves(flaws: ArmFlaws, runs: int = 10) -> list[str]:
    """How often a sound run, and one whose table rises, is called moved; and how often a check fails."""
    up, sideways = se3.pose(None, (0, 0, 0.002)), se3.pose(None, (0.005, 0, 0))
    counts = np.zeros(4, int)
    for seed in range(runs):
        cell = CloudCell(replace(_SPARSE, arm=flaws), FIRST_SEED + seed)
        values, fresh, scene = cell.stations(15), cell.stations(8), cell.scene
        (poses, clouds), cell.scene = cell.record(values), scene @ up
        risen, cell.scene = clouds[:7] + cell.record(values[7:])[1], scene
        results = [calibrate_from_clouds(poses, each, "eye-in-hand") for each in (clouds, risen)]
        counts[:2] += [any(item.code == "moved" for item in each.findings) for each in results]
        for column, sensor in ((2, cell.sensor), (3, cell.sensor @ sideways)):
            cell.sensor = sensor
            counts[column] += not check_clouds(results[0], *cell.record(fresh)).usable
    return [f"{count} of {runs}" for count in counts]


def _growth() -> list[list[object]]:
    rows = []
    for points in (2000, 20_000, 200_000):
        cell = CloudCell(replace(DEPTH_CAMERA, count=8, points=points), FIRST_SEED)
        solve = partial(calibrate_from_clouds, *cell.record(), "eye-in-hand")
        megabytes, began = peak_megabytes(solve), time.process_time()
        error = 1000 * float(se3.norm(cell.error(solve())[:3]))
        rows.append([points, time.process_time() - began, megabytes, error])
    return rows


def run() -> Tables:
    header = ["Scene", "Runs", "Clutter", "Error, mm", "Stated ±", "With hindsight", "Error, °"]
    yield "depth", table(header, [[name, *_accuracy(*each)] for name, each in SCENES.items()])
    header = ["Sensor", "Refused", "Held", "By noise alone", "Error, mm", "Stated ±"]
    rows = [[name, *_coverage(*each)] for name, each in FLAWED.items()]
    yield "depth-coverage", table([*header, "Reach miss", "Predicted"], rows)
    header = ["Arm", "Sound run", "Table risen", "Sound check", "Sensor knocked"]
    named = {"Perfect": arms.PERFECT, "Good": arms.GOOD, "Poor": arms.POOR}
    yield "depth-moves", table(header, [[name, *_moves(flaws)] for name, flaws in named.items()])
    header = ["Points in each of 8 views", "CPU time, s", "Peak memory, MB", "Error, mm"]
    yield "depth-growth", table(header, _growth())
