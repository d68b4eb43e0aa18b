"""Real images, from pixels to a calibration, and real streams on two clocks."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from benchmarks import peers
from benchmarks.output import Tables, shared, table
from calib_ros import calibrate_from_corners, calibrate_from_streams
from calib_ros.files.peers import read_samples
from calib_ros.geometry import se3
from calib_ros.geometry.se3 import Array
from calib_ros.vision.camera import Camera
from calib_ros.vision.pose import locate, reproject
from calib_ros.vision.targets import parse_target

Found = tuple[Array, Array, Camera]


def _held_out(solve: Callable[[Array], Found], data: dict[str, Any]) -> float:
    """View i is in fold i mod 5; the mean distance of a corner from its prediction, in pixels."""
    folds, errors = np.arange(len(data["corners"])) % 5, []
    for test in (folds == fold for fold in range(5)):
        tool, base, camera = solve(~test)
        poses = peers.predict(tool, base, data["T_base_flange"][test], data["mount"])
        pixels = reproject(poses, parse_target(data["target"]).points, camera)[0]
        errors += se3.norm(pixels - data["corners"][test]).ravel().tolist()
    return float(np.nanmean(errors))


def _row(name: str) -> list[object]:
    data = read_samples(shared(f"images/{name}/cal_data.yaml"), None).arguments
    robot, corners, mount = data["T_base_flange"], data["corners"], data["mount"]
    camera, points = Camera.of(data["camera"]), parse_target(data["target"]).points
    poses = np.array([locate(view, points, camera)[0][0] for view in corners])

    def opencv(method: str, rows: Array) -> Found:
        return *peers.opencv(method, robot[rows], poses[rows], mount), camera

    def ours(free: bool, rows: Array) -> Found:
        options = {"target": data["target"], "camera": data["camera"], "fit_intrinsics": free}
        result = calibrate_from_corners(robot[rows], corners[rows], mount, **options)
        lens = Camera.of(result.details["camera"]) if free else camera
        return result.tool.matrix, result.base.matrix, lens

    best = min(_held_out(partial(opencv, method), data) for method in peers.NAMES)
    plain, refined = (_held_out(partial(ours, free), data) for free in (False, True))
    return [name, best, plain, plain / best, refined, refined / best]


def _streams() -> str:
    robot, sensor = (
        np.loadtxt(shared(f"streams/eth-arm.{name}.csv"), delimiter=",")
        for name in ("flange-in-base", "camera-in-target")
    )
    flanges, cameras = (se3.pose(se3.from_quaternion(r[:, 4:]), r[:, 1:4]) for r in (robot, sensor))
    results = [
        calibrate_from_streams(
            robot[:, 0], flanges, sensor[:, 0] + added, se3.inverse(cameras), "eye-in-hand"
        )
        for added in (0.0, 0.15)
    ]
    rows = [
        [
            added,
            "{0.value:.4f} ± {0.sigma:.4f}".format(result.estimates["delay"]),
            f"{1000 * se3.distance(result.tool.matrix, results[0].tool.matrix)[0]:.3f}",
        ]
        for added, result in zip((0, 150), results, strict=True)
    ]
    return table(["Added to the camera's stamps, ms", "Delay, s", "TOOL moves by, mm"], rows)


def run() -> Tables:
    header = ["Images", "PnP, then OpenCV's best, px", "Ours, px", "Ratio", "With intrinsics, px"]
    yield "images", table([*header, "Ratio"], map(_row, ("rosi-charuco", "rosi-circles")))
    yield "streams", _streams()
