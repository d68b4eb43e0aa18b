"""Folders of images, with intrinsics in any form or with none."""

import json

import cv2
import numpy as np
import pytest
import yaml
from numpy.testing import assert_allclose
from scipy.io import savemat
from scipy.spatial.transform import Rotation

from calib_ros import CalibrationError, find_corners
from calib_ros.files.cameras import read_camera_file
from calib_ros.sim.camera import CAMERA, Renderer
from calib_ros.vision.survey import survey
from calib_ros.vision.targets import parse_target
from support import command, inv, pose, shared, solved, to_rows, write_csv

SPEC = "charuco:7x5:36mm:27mm:4X4_50"
TOOL = pose([0.1, -0.2, 1.0], [0.04, -0.03, 0.09])
POSE = ["x", "y", "z", "qx", "qy", "qz", "qw"]


def in_view(target, turns, places):
    facing = pose([np.pi * target.is_marker, 0, 0]) @ pose(positions=-target.points.mean(axis=0))
    return pose(turns, places) @ facing


def record(folder, spec, count=10):
    """Renders the images, and returns the robot's poses."""
    rng, target = np.random.default_rng(0), parse_target(spec)
    places = rng.uniform([-0.08, -0.05, 0.4], [0.08, 0.05, 0.6], (count, 3))
    seen, renderer = (
        in_view(target, rng.uniform(-0.5, 0.5, (count, 3)), places),
        Renderer(target, CAMERA),
    )
    for k, view in enumerate(seen):
        cv2.imwrite(str(folder / f"{k}_color.png"), renderer.render(view, rng))
    return pose([np.pi, 0, 0.3], [0.5, 0, 0]) @ inv(seen) @ inv(TOOL)


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "images").mkdir()
    return ["hand-eye", "poses.csv", "--images", "images", "--mount", "eye-in-hand", "--target"]


@pytest.mark.parametrize(("spec", "within"), [(SPEC, 0.001), ("aruco:6X6_250:17:120mm", 0.005)])
def test_without_a_camera_the_lens_is_calibrated_and_written(capsys, tmp_path, run, spec, within):
    write_csv(tmp_path / "poses.csv", POSE, to_rows(record(tmp_path / "images", spec)))
    (tmp_path / "camera.yaml").write_text("mine: true")
    result = solved(capsys, *run, spec)
    assert_allclose(result.tool.matrix[:3, 3], TOOL[:3, 3], atol=within)
    lens = read_camera_file(tmp_path / "camera-2.yaml", False)
    assert_allclose(lens.intrinsics, CAMERA.intrinsics, atol=2000 * within)
    assert (tmp_path / "camera.yaml").read_text() == "mine: true"
    again = solved(capsys, *run, spec, "--camera", "camera-2.yaml")
    assert_allclose(again.tool.matrix, result.tool.matrix, atol=within / 2)


def test_a_check_from_images_needs_no_camera_and_no_spec(capsys, tmp_path, run):
    write_csv(tmp_path / "poses.csv", POSE, to_rows(record(tmp_path / "images", SPEC)))
    (tmp_path / "it.json").write_text(command(capsys, *run, SPEC, "--json")[1])
    status, _, errors = command(capsys, "check", "it.json", *run[1:4])
    assert (status, errors) == (0, "")


def test_a_board_of_the_wrong_size_is_not_hidden_in_the_lens(capsys, tmp_path, run):
    write_csv(tmp_path / "poses.csv", POSE, to_rows(record(tmp_path / "images", SPEC)))
    status, text, _ = command(capsys, *run, "charuco:7x5:30mm:22.5mm:4X4_50")
    assert (status, "[scale]" in text, list(tmp_path.glob("*.yaml"))) == (1, True, [])


def test_a_finding_names_the_image_and_the_line_past_lost_and_other_images(capsys, tmp_path, run):
    robot = record(tmp_path / "images", SPEC, 12)
    robot[8] = robot[8] @ pose([0.1, 0, 0], [0.03, 0, 0])
    write_csv(tmp_path / "poses.csv", POSE, to_rows(robot))
    for name in ("2_color", *(f"{k}_depth" for k in range(12))):
        cv2.imwrite(str(tmp_path / f"images/{name}.png"), np.zeros((480, 640), np.uint8))
    result = solved(capsys, *run, SPEC, "--camera-out", "lens.yaml")
    assert "7 is 8_color.png (line 10 of poses.csv)" in " ".join(f.message for f in result.findings)
    assert yaml.safe_load((tmp_path / "lens.yaml").read_text())["image_width"] == 640


def test_poses_beside_their_images_in_an_unknown_notation(capsys, tmp_path, run):
    for k, matrix in enumerate(record(tmp_path / "images", SPEC)):
        angles = Rotation.from_matrix(matrix[:3, :3]).as_euler("ZYZ", degrees=True)
        np.savetxt(tmp_path / f"images/{k}_pose.txt", np.r_[1000 * matrix[:3, 3], angles])
    (tmp_path / "images/4_pose.txt").unlink()
    result = solved(capsys, "hand-eye", "images", *run[4:], SPEC, "--robot-notation", "auto")
    assert_allclose(result.tool.matrix[:3, 3], TOOL[:3, 3], atol=0.001)


def test_too_many_images_are_refused_before_any_is_read(capsys, tmp_path, run):
    write_csv(tmp_path / "poses.csv", POSE, [[0, 0, 0, 0, 0, 0, 1]] * 2001)
    for k in range(2001):
        (tmp_path / f"images/{k}.png").touch()
    assert "2001 images; the limit is 2000" in command(capsys, *run, SPEC)[2]


def test_the_real_ur_images_calibrate_as_they_were_saved(capsys, run):
    folder = shared("images/ur-charuco")
    inputs = [folder / "poses.txt", "--images", folder / "images", *run[4:]]
    result = solved(capsys, "hand-eye", *inputs, "charuco:9x6:40mm:35mm:4X4_250")
    assert result.estimates["held_out_reprojection"].value < 0.8
    errors = command(capsys, "hand-eye", *inputs, "charuco:6x9:40mm:35mm:5X5_250")[2]
    assert "--target charuco:9x6:40mm:35mm:4X4_50" in errors


@pytest.mark.parametrize(
    ("there", "asked", "advised"),
    [
        ("chessboard:9x6:25mm", "chessboard:10x7:25mm", "chessboard:9x6:25mm"),
        ("chessboard:9x6:25mm", "aruco:4X4_50:0:50mm", "chessboard:9x6:SQUARE"),
        (
            "charuco:6x4:40mm:30mm:5X5_100",
            "charuco:4x6:40mm:30mm:4X4_50",
            "charuco:6x4:40mm:30mm:5X5_50",
        ),
        ("aruco:6X6_250:117:120mm", "aruco:4X4_50:0:120mm", "aruco:6X6_250:117:120mm"),
        ("apriltag:36h11:3:120mm", "apriltag:36h11:0:120mm", "apriltag:36h11:3:120mm"),
        ("circles-staggered:4x9:20mm", "circles:4x9:20mm", "circles-staggered:4x9:20mm"),
    ],
)
def test_where_a_spec_finds_nothing_the_right_one_is_told(there, asked, advised):
    target = parse_target(there)
    view = in_view(target, [0.3, 0.2, 0.1], [0, 0, 0.55])
    image = Renderer(target, CAMERA).render(view, np.random.default_rng(0))
    assert survey(image, parse_target(asked)).endswith(f"--target {advised}")
    assert survey(image, target) == ""


def test_small_and_dark_boards_that_opencv_finds_are_found():
    target, rng = parse_target("chessboard:9x6:25mm"), np.random.default_rng(0)
    renderer, found = Renderer(target, CAMERA), 0
    for distance, light in ((1.5, 1), (1.2, 0.5), (0.6, 0.1), (0.9, 0.15)):
        image = renderer.render(in_view(target, [0.3, 0.2, 0.4], [0, 0, distance]), rng)
        image = (light * image).astype(np.uint8)
        if cv2.findChessboardCorners(image, (9, 6))[0]:
            assert find_corners(image, target.spec) is not None
            found += 1
    assert found >= 3


K, D = (
    np.array([[600, 0, 322], [0, 602, 238.5], [0, 0, 1]]),
    np.array([[-0.1, 0.02, 0.001, 0.002, 0.3]]),
)
KEYS = {"fx": 600, "fy": 602, "cx": 322, "cy": 238.5}


def file_storage(path):
    storage = cv2.FileStorage(str(path), cv2.FILE_STORAGE_WRITE)
    storage.write("cameraMatrix", K)
    storage.write("distCoeffs", D.T.copy())
    storage.release()


def dumped(document):
    return lambda path: path.write_text(json.dumps(document))


CAMERAS = {
    "storage.yml": file_storage,
    "storage.xml": file_storage,
    "arrays.npz": lambda path: np.savez(path, mtx=K, dist=D, newcameramtx=K * [[0.9], [0.9], [1]]),
    "matlab.mat": lambda path: savemat(
        path,
        {
            "IntrinsicMatrix": K.T,
            "RadialDistortion": D[0, [0, 1, 4]],
            "TangentialDistortion": D[0, 2:4],
        },
    ),
    "bare.txt": lambda path: path.write_text(
        "600 0 322\n0 602 238.5\n0 0 1\n-0.1 0.02 0.001 0.002 0.3"
    ),
    "printed.txt": lambda path: path.write_text(f"Camera matrix:\n{K}\nDistortion:\n{D}"),
    "keys.txt": lambda path: path.write_text(
        "fx = 600\nfy = 602\ncx = 322\ncy = 238.5\nk1 = -0.1\nk2 = 0.02\np1 = 0.001\np2 = 0.002\nk3 = 0.3"
    ),
    "keys.yaml": dumped(KEYS | dict(zip(["k1", "k2", "p1", "p2", "k3"], D[0], strict=True))),
    "info.yaml": dumped(
        {"k": K.ravel().tolist(), "d": D[0].tolist(), "r": np.eye(3).ravel().tolist()}
    ),
    "kalibr.yaml": dumped(
        {
            "cam0": {
                "intrinsics": list(KEYS.values()),
                "distortion_model": "radtan",
                "distortion_coeffs": D[0].tolist(),
            }
        }
    ),
    "realsense.json": dumped(
        {
            "depth": {"fx": 380, "fy": 380, "ppx": 320, "ppy": 240, "coeffs": [0] * 5},
            "color": {"fx": 600, "fy": 602, "ppx": 322, "ppy": 238.5, "coeffs": D[0].tolist()},
        }
    ),
}


@pytest.mark.parametrize("name", CAMERAS)
def test_intrinsics_in_every_form(tmp_path, name):
    CAMERAS[name](tmp_path / name)
    camera = read_camera_file(tmp_path / name, False)
    assert_allclose(np.r_[camera.intrinsics, camera.distortion], [*KEYS.values(), *D[0]])


def test_a_camera_file_with_a_version_among_its_numbers_is_refused_by_name(tmp_path):
    (tmp_path / "k.txt").write_text("1.2.3\n600 0 320\n0 600 240\n0 0 1\n")
    with pytest.raises(CalibrationError, match=r"k\.txt"):
        read_camera_file(tmp_path / "k.txt", False)


def test_distortion_may_have_a_file_of_its_own_and_two_cameras_are_not_guessed(tmp_path):
    np.save(tmp_path / "k.npy", K)
    np.savetxt(tmp_path / "d.txt", D)
    assert_allclose(
        read_camera_file(tmp_path / "k.npy", False, tmp_path / "d.txt").distortion, D[0]
    )
    np.savez(tmp_path / "two.npz", left=K, right=K * [[0.9], [0.9], [1]])
    with pytest.raises(CalibrationError, match="several cameras, left and right"):
        read_camera_file(tmp_path / "two.npz", False)
