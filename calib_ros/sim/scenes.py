"""What the simulated cell can stage: for each, an arm, where it goes, what is read, and the truth."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from calib_ros.geometry import se3
from calib_ros.geometry.chain import Chain
from calib_ros.geometry.se3 import Array
from calib_ros.sim import planes, puma
from calib_ros.sim.arms import NOMINAL, PUMA, FlawedArm
from calib_ros.sim.cell_scene import FurtherSensor, further_sensors
from calib_ros.sim.clouds import DEPTH_CAMERA, CloudCell
from calib_ros.sim.hand_eye import HandEyeCell
from calib_ros.vision.camera import Camera

Rng = np.random.Generator


@dataclass(frozen=True, eq=False)
class Scene:
    """``read`` takes the true flange pose, and gives a pose, a position, an image, or None.

    A scene without ``read`` has a probe, which is in contact whenever the arm rests at a station.
    """

    stations: Array
    truths: Mapping[str, Array]
    read: Callable[[Array, Rng], Array | None] | None = None
    labels: list[str] = field(default_factory=list)
    chain: Chain = field(default_factory=puma.chain)
    joint_noise: float = 1e-5
    camera: Camera | None = None
    has_depths: bool = False  # Whether the camera's images are of depths, in millimetres.
    samples: int = 15  # How many the demo takes.
    others: Sequence[FurtherSensor] = ()
    true_camera: Camera | None = None  # If ``camera`` is only what its driver says.


def _reach(poses: Array) -> Array:
    values, reached = puma.chain().reach(poses, puma.HOME)
    assert reached.all()
    return values


def _hand_eye(mount: str, rng: Rng) -> Scene:
    cell = HandEyeCell.standard(mount)
    truths = {"tool": cell.tool, "base": cell.base}
    return Scene(
        cell.stations(60, rng),
        truths,
        lambda pose, rng: cell.noise.disturb(cell.sees(pose), rng),
        joint_noise=cell.noise.joints,
    )


def _cell(rng: Rng) -> Scene:
    truths, others = further_sensors(HandEyeCell.standard("eye-in-hand"))
    return replace(_hand_eye("eye-in-hand", rng), truths=truths, others=others, samples=45)


def _images(rng: Rng, lens_error: Array | None = None) -> Scene:
    from calib_ros.sim.camera import CAMERA, TARGET, Renderer  # It loads OpenCV.

    lens = CAMERA if lens_error is None else CAMERA.moved(lens_error)
    cell, renderer = HandEyeCell.standard("eye-in-hand"), Renderer(TARGET, lens)
    T_middle_origin = se3.pose(None, -TARGET.points.mean(axis=0))
    truths = {"tool": cell.tool, "base": se3.inverse(T_middle_origin) @ cell.base}
    return Scene(
        cell.stations(60, rng),
        truths,
        lambda pose, rng: renderer.render(cell.sees(pose) @ T_middle_origin, rng),
        camera=CAMERA,
        samples=12,
        true_camera=lens,
    )


def _arm(rng: Rng) -> Scene:
    """An arm without its factory calibration, and a camera whose intrinsics are 1% and 3 px off."""
    arm = FlawedArm(puma.chain(), NOMINAL, np.random.default_rng(0))
    scene = _images(rng, np.array([6.0, 6.0, 3.0, -3.0, 0.01, 0.0]))
    return replace(scene, chain=arm.chain, samples=20)


def _depth(rng: Rng) -> Scene:
    """A depth camera on the flange, over a table with boxes on it."""
    cell = CloudCell(replace(DEPTH_CAMERA, robot=PUMA, points=160 * 120, distance=0.4), seed=0)
    rays = cell.rays()

    def read(T_base_flange: Array, rng: Rng) -> Array:
        depths = cell.depths(T_base_flange, rays.reshape(-1, 3)).reshape(rays.shape[:2])
        return np.nan_to_num(1000 * depths).round().astype(np.uint16)

    return Scene(
        cell.stations(60), {"tool": cell.sensor}, read, camera=cell.camera(), has_depths=True
    )


def _tcf(rng: Rng) -> Scene:
    """A camera whose frame lies in its object plane, over one dot. It reads pixels."""
    tool, pixel = se3.pose(se3.exp([0, 0, np.radians(-27)]), [-0.046, -0.088, 0.15]), 1e-4
    centred = puma.chain().pose(puma.HOME) @ tool
    draws = rng.uniform(-1, 1, (40, 3))
    views = se3.pose(se3.exp(draws * (0, 0, 1.3)), draws * (0.009, 0.009, 0))

    def read(T_base_flange: Array, rng: Rng) -> Array | None:
        dot = se3.move(se3.inverse(T_base_flange @ tool), centred[:3, 3])[:2] / pixel
        return np.r_[dot + rng.normal(0, 0.1, 2), 0.0] if abs(dot).max() < 150 else None

    return Scene(_reach(centred @ views @ se3.inverse(tool)), {"tool": tool}, read, samples=12)


def _part(rng: Rng) -> Scene:
    """A sensor at the flange's origin visits five features of a part that has slipped."""
    corners = [
        (-0.12, -0.08, 0),
        (0.12, -0.08, 0),
        (0.12, 0.08, 0.03),
        (-0.12, 0.08, 0),
        (0, 0, -0.04),
    ]
    features = puma.chain().pose(puma.HOME) @ se3.pose(None, corners)
    centre = se3.pose(None, features[:, :3, 3].mean(axis=0))
    offset = (
        centre
        @ se3.pose(se3.exp(np.radians([0.5, -0.8, 3.0])), [0.004, -0.006, 0.002])
        @ se3.inverse(centre)
    )
    moved = se3.move(offset, features[:, :3, 3])

    def read(T_base_flange: Array, rng: Rng) -> Array | None:
        seen = se3.move(se3.inverse(T_base_flange), moved)
        nearest = seen[se3.norm(seen).argmin()]
        return nearest + rng.normal(0, 3e-5, 3) if se3.norm(nearest) < 0.04 else None

    return Scene(
        _reach(features), {"part": offset}, read, [f"hole {k}" for k in range(1, 6)], samples=5
    )


def _planes(rng: Rng) -> Scene:
    cell = planes.ProbingCell.off_nominal(np.random.default_rng(0))
    values, labels = cell.record(planes.PLATES, 20, 5e-5, rng)
    tool = {"tool": se3.pose(None, planes.TIP)}
    return Scene(values, tool, None, list(labels), cell.chain, samples=54)


SCENES: dict[str, Callable[[Rng], Scene]] = {
    "eye-in-hand": partial(_hand_eye, "eye-in-hand"),
    "eye-to-hand": partial(_hand_eye, "eye-to-hand"),
    "images": _images,
    "cell": _cell,
    "arm": _arm,
    "depth": _depth,
    "tcf": _tcf,
    "part": _part,
    "planes": _planes,
}
