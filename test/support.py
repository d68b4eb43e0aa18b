"""Test data whose truth is known, built with SciPy's rotations rather than the package's."""

import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

ROOT = Path(__file__).resolve().parent.parent
DATA = ROOT.parent / "shared" / "data"
MOUNTS = ["eye-in-hand", "eye-to-hand"]
RECORDINGS = [
    "doosan-a0509.eye-in-hand",
    "eth-arm.eye-in-hand",
    "franka.eye-in-hand",
    "jhu-artag.eye-to-hand",
    "rosi-charuco.eye-to-hand",
    "rosi-circles.eye-in-hand",
    "ur3e.eye-to-hand",
]
PAIR_HEADER = [
    f"{side}_{name}"
    for side in ("robot", "sensor")
    for name in ["x", "y", "z", "qx", "qy", "qz", "qw"]
]
inv = np.linalg.inv


def shared(name):
    if not (DATA / name).exists():
        pytest.skip(f"the public recordings are not beside the checkout: no ../shared/data/{name}")
    return DATA / name


def pose(rotation_vectors=(0, 0, 0), positions=(0, 0, 0)):
    rotations = Rotation.from_rotvec(np.array(rotation_vectors, float)).as_matrix()
    batch = np.broadcast_shapes(rotations.shape[:-2], np.shape(positions)[:-1])
    poses = np.tile(np.eye(4), (*batch, 1, 1))
    poses[..., :3, :3], poses[..., :3, 3] = rotations, positions
    return poses


def from_rows(rows):
    rows = np.array(rows)
    return pose(Rotation.from_quat(rows[..., 3:]).as_rotvec(), rows[..., :3])


def to_rows(poses):
    return np.concatenate(
        [poses[..., :3, 3], Rotation.from_matrix(poses[..., :3, :3]).as_quat()], axis=-1
    )


def error(found, truth):
    """[x y z rx ry rz] along the parent's axes."""
    turn = Rotation.from_matrix(found[..., :3, :3] @ inv(truth[..., :3, :3])).as_rotvec()
    return np.concatenate([found[..., :3, 3] - truth[..., :3, 3], turn], axis=-1)


def surprise(transform, truth):
    """The squared Mahalanobis distance of the truth: chi-square with 6 degrees of freedom."""
    offset = error(transform.matrix, truth)
    return offset @ np.linalg.solve(transform.covariance, offset)


def from_noise(transform):
    """The transform with the ± from noise alone."""
    return replace(transform, covariance=transform.repeatability)


def codes(result):
    return [finding.code for finding in result.findings]


def message(result, code):
    return " ".join(finding.message for finding in result.findings if finding.code == code)


def recording(name):
    rows = np.loadtxt(shared(f"hand-eye/{name}.csv"), delimiter=",", skiprows=1)
    return from_rows(rows[:, :7]), from_rows(rows[:, 7:]), name.split(".")[1]


def write_csv(path, header, rows):
    np.savetxt(path, rows, delimiter=",", header=",".join(header), comments="", fmt="%.12f")
    return path


def jitter(poses, rng, position, angle):
    count = len(poses)
    noisy = poses @ pose(rng.normal(0, angle, (count, 3)))
    noisy[:, :3, 3] += rng.normal(0, position, (count, 3))
    return noisy


@dataclass
class Scene:
    robot: np.ndarray
    sensor: np.ndarray
    mount: str
    tool: np.ndarray
    base: np.ndarray

    @property
    def inputs(self):
        return self.robot, self.sensor, self.mount

    def csv(self, path):
        return write_csv(path, PAIR_HEADER, np.c_[to_rows(self.robot), to_rows(self.sensor)])


def scene(
    mount="eye-in-hand",
    count=20,
    seed=0,
    noise=1.0,
    turns=(0.45, 0.45, 0.9),
    tool=None,
    base=None,
    robot=None,
):
    """A flange that looks down and a world 0.5 m below it. ``noise`` 1 is 0.5 mm and 2 mrad."""
    rng = np.random.default_rng(seed)
    home = pose([np.pi, 0, 0], [0.5, 0.1, 0.6])
    tool = pose([0.1, -0.2, 1.0], [0.04, -0.03, 0.09]) if tool is None else tool
    if base is None:
        base = inv(pose([np.pi if mount == "eye-in-hand" else 0.0, 0.1, 0.2], [0.55, 0.05, 0.0]))
    if robot is None:
        robot = home @ pose(
            rng.uniform(-1, 1, (count, 3)) * turns, rng.uniform(-0.12, 0.12, (count, 3))
        )
    T_world_tool = base @ robot @ tool
    sensor = inv(T_world_tool) if mount == "eye-in-hand" else T_world_tool
    return Scene(robot, jitter(sensor, rng, 5e-4 * noise, 2e-3 * noise), mount, tool, base)


def numerical_jacobian(function, size, step=1e-6):
    """Central differences of ``function(step vector)``, with the steps on the last axis."""
    return np.stack(
        [(function(step * e) - function(-step * e)) / (2 * step) for e in np.eye(size)], axis=-1
    )


def command(capsys, *arguments):
    """The exit status, standard output and standard error of calib-ros."""
    from calib_ros.cli import main

    try:
        status = main([str(argument) for argument in arguments])
    except SystemExit as stop:
        status = stop.code
    return status, *capsys.readouterr()


def solved(capsys, *arguments):
    """The usable result that calib-ros prints."""
    from calib_ros.files.results import from_json

    status, text, errors = command(capsys, *arguments, "--json")
    assert status == 0, errors + text[:3000]
    return from_json(text, "the command's output")


def manual(start):
    """The lines that begin so in the shell examples of the README and the manual."""
    text = "".join(path.read_text() for path in [ROOT / "README.md", *ROOT.glob("docs/*.md")])
    lines = "".join(re.findall(r"```bash\n(.*?)```", text, re.S)).splitlines()
    return sorted({line.strip() for line in lines if line.strip().startswith(start)})
