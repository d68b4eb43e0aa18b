"""Tool centre frames and local compensation on a simulated SCARA, and a real pivot."""

import numpy as np

from benchmarks.output import Tables, shared, table
from calib_ros import calibrate_tcf, calibrate_tcp, compensate, fit_compensation
from calib_ros.files.poses import read_poses
from calib_ros.geometry import se3
from calib_ros.geometry.se3 import Array

TRIALS = 100
REPEATABILITY = 25e-6  # Taken as 3 sigma of the flange's position on each axis.
TURN_NOISE, PIXEL, CENTROID_NOISE, TABLET_NOISE = np.radians(0.002), 1e-4, 0.1, 25e-6
PLACE, THETA = se3.pose(None, [-0.046, -0.088, 0.15]), np.radians(-27)
CAMERA = PLACE @ se3.pose(se3.exp([0, 0, THETA]), (0, 0, 0))
# The tool's start, a shift that stays within the image, and a quarter turn about the dot.
MOVES = np.array([(0, 0, 0), (0.008, 0, 0), (0, 0, np.pi / 2)])
PLANS = {
    "the three, once": MOVES,
    "the three, ten times": np.tile(MOVES, (10, 1)),
    "ten threes, each 36° further": np.concatenate(
        [MOVES + np.array([0, 0, k * np.pi / 5]) for k in range(10)]
    ),
}


def _planar(moves: Array) -> Array:
    return se3.pose(se3.exp(moves * (0, 0, 1)), moves * (1, 1, 0))


def _tcf_errors(mount: str, moves: Array, seed: int) -> list[Array]:
    """x and y in mm and the turn in degrees, for the closed form and for the joint fit."""
    rng, on_flange = np.random.default_rng(seed), mount == "eye-in-hand"
    sent = PLACE @ _planar(moves) @ se3.inverse(PLACE)
    spread = (REPEATABILITY / 3, REPEATABILITY / 3, TURN_NOISE)
    reached = sent @ _planar(rng.normal(0, spread, (len(sent), 3)))
    if on_flange:
        readings = se3.move(se3.inverse(reached @ CAMERA), PLACE[:3, 3])[:, :2] / PIXEL
        readings += rng.normal(0, CENTROID_NOISE, readings.shape)
        assert (abs(readings) < (150, 120)).all()
    else:
        readings = (se3.inverse(CAMERA) @ reached @ PLACE)[:, :2, 3]
        readings += rng.normal(0, TABLET_NOISE, readings.shape)
    options = {"sensor_unit": "px" if on_flange else "m", "handedness": "right", "tool_z": 0.15}
    found = [
        calibrate_tcf(sent, readings, mount, method=method, **options).tool.matrix
        for method in ("closed-form", "default")
    ]
    errors = se3.difference(np.array(found), CAMERA if on_flange else PLACE)
    return list(errors[:, [0, 1, 5]] * (1000, 1000, 180 / np.pi))


def _tcf() -> str:
    rows = []
    for mount, name, paper in [
        ("eye-in-hand", "camera", "0.025 mm, 0.23°"),
        ("eye-to-hand", "tool on a tablet", "0.1 mm"),
    ]:
        for label, moves in PLANS.items():
            errors = np.array([_tcf_errors(mount, moves, seed) for seed in range(TRIALS)])
            cells = [
                f"{np.hypot(x, y) / 2**0.5:.4f} mm" + f", {turn:.3f}°" * (name == "camera")
                for x, y, turn in 3 * np.sqrt((errors**2).mean(axis=0))
            ]
            rows.append([name, label, paper if len(moves) == 3 else "", *cells])
    return table(["Frame", "Moves", "The paper, real", "Closed form, averaged", "Joint fit"], rows)


def _compensation() -> str:
    """A two-link arm whose lengths and zeros are off, scaled to 0.5 mm across the region."""
    centre, rows = np.array([0.4, 0.1, 0.0]), []

    def reach(points: Array, flaw: Array) -> Array:
        elbow = np.arccos(((points[:, :2] ** 2).sum(axis=1) - 0.3**2 - 0.25**2) / (2 * 0.3 * 0.25))
        angle = np.angle((points[:, 0] + 1j * points[:, 1]) / (0.3 + 0.25 * np.exp(1j * elbow)))
        tip = (0.3 + flaw[0]) * np.exp(1j * (angle + flaw[1]))
        tip += (0.25 + flaw[2]) * np.exp(1j * (angle + elbow + flaw[3]))
        return np.c_[tip.real, tip.imag, points[:, 2]]

    for side in (2, 3, 5):
        steps, misses = np.linspace(-0.075, 0.075, side), []
        grid = centre + np.array([(x, y, 0) for x in steps for y in steps])
        for seed in range(TRIALS // 4):
            rng = np.random.default_rng(seed)
            flaw = rng.normal(0, 1e-3, 4) * (1, 3, 1, 3)
            errors = reach(grid, flaw) - grid
            flaw *= 5e-4 / se3.norm(errors[:, None] - errors).max()
            noise = rng.normal(0, REPEATABILITY / 3, (len(grid) + 50, 3)) * (1, 1, 0)
            seen = rng.normal(0, PIXEL * CENTROID_NOISE, grid.shape) * (1, 1, 0)
            result = fit_compensation(grid, reach(grid, flaw) + noise[50:] + seen)
            targets = centre + rng.uniform(-0.075, 0.075, (50, 3)) * (1, 1, 0)
            commands = targets, compensate(result, targets).poses[:, :3, 3]
            misses.append([se3.norm(reach(sent, flaw) + noise[:50] - targets) for sent in commands])
        before, after = 1000 * np.swapaxes(misses, 0, 1)
        rows.append([side**2, before.mean(), after.mean(), np.quantile(after, 0.95)])
    return table(["Features", "Mean before, mm", "Mean after, mm", "95% after, mm"], rows)


def _pivot() -> str:
    poses, rows = read_poses(shared("pivot/ucl-pointer.csv")), []
    for method in ("least-squares", "default"):
        result = calibrate_tcp(poses, method=method)
        tip = ", ".join(f"{1000 * value:.3f}" for value in result.tool.matrix[:3, 3])
        misses = 1000 * np.quantile(result.residuals.m, [0.5, 1])
        rows.append([f"`{method}`", tip, 1000 * result.tool.sigma[:3].max(), *misses])
    return table(["Method", "Tip, mm", "±, mm", "Median miss, mm", "Largest, mm"], rows)


def run() -> Tables:
    yield "tcf", _tcf()
    yield "compensation", _compensation()
    yield "pivot", _pivot()
