"""Depth cameras and line lasers with no target: accuracy, error bars, and growth with the points."""

import time
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.optimize import least_squares
from scipy.stats import chi2

from benchmarks.output import Tables, peak_megabytes, table
from calib_ros import Result, calibrate_from_clouds
from calib_ros.geometry import se3
from calib_ros.geometry.se3 import Array
from calib_ros.sim import arms
from calib_ros.sim.clouds import DEPTH_CAMERA, FIXED_CAMERA, LINE_LASER, CloudCell, CloudScenario

TRIALS, COVERAGE_TRIALS, FIRST_SEED = 8, 20, 1000
SCENES = {
    "Depth camera, table": DEPTH_CAMERA,
    "Line laser, table": LINE_LASER,
    "Line laser, sphere of 20 mm": replace(LINE_LASER, radius=0.02),
    "Fixed depth camera, sphere of 40 mm": replace(FIXED_CAMERA, points=12_000),
}
ARMS = {"Good": [arms.GOOD], "Worse": [arms.NOMINAL, arms.POOR, arms.HOBBY]}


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


def _accuracy(scenario: CloudScenario) -> list[object]:
    rows = []
    for seed in range(TRIALS):
        cell = CloudCell(scenario, FIRST_SEED + seed)
        poses, clouds = cell.record()
        result = calibrate_from_clouds(poses, clouds, scenario.mount, radius=scenario.radius)
        assert result.usable, result.findings
        error, sigma = cell.error(result), cell.found(result).sigma
        peer, clutter = _with_hindsight(cell, poses, clouds)
        sizes = 1000 * np.array([se3.norm(error[:3]), se3.norm(sigma[:3]), peer])
        rows.append([clutter, *sizes, np.degrees(se3.norm(error[3:]))])
    clutter, *means = np.mean(rows, axis=0).tolist()
    return [f"{clutter:.0%}", *means]


def _judged(cell: CloudCell, result: Result, elsewhere: Array) -> list[float]:
    found, error = cell.found(result), cell.error(result)
    surprises = [error @ np.linalg.solve(v, error) for v in (found.covariance, found.repeatability)]
    sizes = [se3.norm(error[:3]), se3.norm(found.sigma[:3])]
    sizes += [cell.reach_miss(result, elsewhere), result.estimates["reach"].value]
    return [*(np.array(surprises) < chi2.ppf(0.95, 6)), *(1000 * np.array(sizes))]


def _coverage(scenario: CloudScenario, flaws: list[arms.ArmFlaws]) -> list[object]:
    plain, jointed = [], []
    for seed in range(COVERAGE_TRIALS):
        robot = arms.PUMA if seed % 4 == 3 else arms.UR5E
        arm = flaws[seed % len(flaws)]
        cell = CloudCell(replace(scenario, robot=robot, arm=arm), FIRST_SEED + seed)
        result = calibrate_from_clouds(*cell.record(), scenario.mount, radius=scenario.radius)
        if result.usable:
            elsewhere = cell.stations(8)
            plain.append(_judged(cell, result, elsewhere))
            again = calibrate_from_clouds(**result.samples, **result.settings | cell.joints())
            jointed += [_judged(cell, again, elsewhere)] if again.usable else []
    held, by_noise, *sizes = np.mean(plain, axis=0).tolist()
    shares = [f"{share:.0%}" for share in (held, np.mean(jointed, axis=0)[0], by_noise)]
    return [COVERAGE_TRIALS - len(plain), *shares, *sizes]


def _growth() -> list[list[object]]:
    rows = []
    for views, points in ((8, 3000), (8, 30_000), (8, 300_000)):
        cell = CloudCell(replace(DEPTH_CAMERA, count=views, points=points), FIRST_SEED)
        solve = partial(calibrate_from_clouds, *cell.record(), "eye-in-hand")
        megabytes, began = peak_megabytes(solve), time.process_time()
        error = 1000 * float(se3.norm(cell.error(solve())[:3]))
        rows.append([views, points, time.process_time() - began, megabytes, error])
    return rows


def run() -> Tables:
    header = ["Scene", "Clutter", "Error, mm", "Stated ±", "With hindsight", "Error, °"]
    yield "depth", table(header, [[name, *_accuracy(each)] for name, each in SCENES.items()])

    # The arm decides these errors, so few points will do.
    sensors = {
        "Depth camera": replace(DEPTH_CAMERA, points=1200),
        "Line laser": replace(LINE_LASER, points=160),
    }
    rows = [
        [sensor, name, *_coverage(scenario, flaws)]
        for sensor, scenario in sensors.items()
        for name, flaws in ARMS.items()
    ]
    flawed = replace(sensors["Depth camera"], scale=1.005, offset=0.001, growth=2.0)
    rows.append(["Flawed depth camera", "Good", *_coverage(flawed, ARMS["Good"])])
    header = ["Sensor", "Arm", "Refused", "Held", "With joints", "By noise alone"]
    header += ["Error, mm", "Stated ±", "Reach miss", "Predicted"]
    yield "depth-coverage", table(header, rows)

    header = ["Views", "Points in each", "CPU time, s", "Peak memory, MB", "Error, mm"]
    yield "depth-growth", table(header, _growth())
