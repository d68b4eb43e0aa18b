import cv2
import numpy as np
import pytest
import yaml
from numpy.testing import assert_allclose

from bags import START, recorder, stations
from calib_ros import CalibrationError, calibrate_from_corners
from calib_ros.sim.camera import CAMERA, TARGET, Renderer
from calib_ros.vision import images
from calib_ros.vision.pose import locate
from calib_ros.vision.targets import parse_target
from support import (
    MOUNTS,
    codes,
    command,
    error,
    from_rows,
    inv,
    jitter,
    message,
    pose,
    scene,
    shared,
    solved,
    surprise,
    to_rows,
    write_csv,
)

MATRIX = np.array([[600, 0, 322], [0, 602, 238], [0, 0, 1.0]])


def views(spec, mount=MOUNTS[0], seed=0, noise=0.2, robot_noise=0.0):
    """A scene whose corners OpenCV projects."""
    truth = scene(mount, 16, seed, noise=0, turns=(0.35, 0.35, 1.2))
    rng = np.random.default_rng(seed)
    points = parse_target(spec).points
    pixels = [
        cv2.projectPoints(
            points, cv2.Rodrigues(T[:3, :3])[0], T[:3, 3].copy(), MATRIX, CAMERA.distortion
        )[0][:, 0]
        for T in truth.sensor
    ]
    truth.robot = jitter(truth.robot, rng, robot_noise, robot_noise)
    return truth, np.array(pixels) + rng.normal(0, noise, np.shape(pixels))


def calibrate(truth, corners, spec, camera=None, **options):
    return calibrate_from_corners(
        truth.robot, corners, truth.mount, target=spec, camera=camera or CAMERA.fields(), **options
    )


@pytest.mark.parametrize("mount", MOUNTS)
def test_exact_corners_give_the_exact_answer_with_some_hidden(mount):
    truth, corners = views(TARGET.spec, mount, noise=0)
    corners[::2, :9] = np.nan
    result = calibrate(truth, corners, TARGET.spec)
    assert_allclose(result.tool.matrix, truth.tool, atol=1e-8)
    assert_allclose(result.base.matrix, truth.base, atol=1e-8)


def test_the_error_bars_allow_for_the_robots_own_error():
    found = []
    for seed in range(10):
        truth, corners = views(TARGET.spec, MOUNTS[seed % 2], seed, robot_noise=4e-4)
        result = calibrate(truth, corners, TARGET.spec)
        assert (result.usable, "intrinsics" in codes(result)) == (True, False)
        found.append(surprise(result.tool, truth.tool))
    assert 1 < np.mean(found) < 9


def test_more_images_of_the_same_poses_do_not_shrink_the_error_bars():
    truth, corners = views(TARGET.spec, robot_noise=4e-4)
    once, rows = calibrate(truth, corners, TARGET.spec), np.arange(48) % 16
    truth.robot = truth.robot[rows]
    result = calibrate(truth, corners[rows], TARGET.spec)
    assert_allclose(result.tool.sigma, once.tool.sigma, rtol=0.02)
    assert_allclose(result.residuals.m, once.residuals.m[rows], rtol=0.02)


@pytest.mark.parametrize(
    ("spec", "quarters"), [("chessboard:8x6:20mm", [0, 2]), ("circles:5x5:20mm", [0, 1, 0, 2, 3])]
)
def test_a_symmetric_board_seen_turned_is_resolved_with_the_robots_poses(spec, quarters):
    (truth, corners), target = views(spec), parse_target(spec)
    for row in range(1, 15):
        grid = corners[row].reshape(target.rows, target.columns, 2)
        corners[row] = np.rot90(grid, quarters[row % len(quarters)]).reshape(-1, 2)
    result = calibrate(truth, corners, spec)
    assert (result.usable, result.residuals.set_aside, codes(result)) == (
        True,
        (),
        ["symmetric-target"],
    )
    assert abs(error(result.tool.matrix, truth.tool)).max() < 0.002


def test_a_small_markers_flipped_poses_do_no_harm():
    spec = "aruco:4X4_50:0:25mm"
    truth, corners = views(spec, noise=0.4)
    first = np.array([locate(view, parse_target(spec).points, CAMERA)[0][0] for view in corners])
    assert (np.linalg.norm(error(first, truth.sensor)[:, 3:], axis=1) > 0.3).any()
    result = calibrate(truth, corners, spec)
    assert (result.usable, result.residuals.set_aside) == (True, ())
    assert abs(error(result.tool.matrix, truth.tool)).max() < 0.01


def test_wrong_intrinsics_are_named_and_can_be_fitted():
    truth, corners = views(TARGET.spec)
    guess = {"intrinsics": [615, 615, 315, 245]}
    warned, fitted = (
        calibrate(truth, corners, TARGET.spec, guess, fit_intrinsics=free) for free in (False, True)
    )
    assert "--fit-intrinsics" in message(warned, "intrinsics")
    assert max(surprise(warned.tool, truth.tool), surprise(fitted.tool, truth.tool)) < 28
    assert_allclose(fitted.details["camera"]["intrinsics"], CAMERA.intrinsics, atol=1.5)


def test_malformed_corners_are_named():
    truth, corners = views(TARGET.spec)
    corners[3, 3:] = np.nan
    with pytest.raises(CalibrationError, match=r"corners\[3\]: a view needs at least four"):
        calibrate(truth, corners, TARGET.spec)


@pytest.fixture(scope="module")
def rendered():
    rng, renderer = np.random.default_rng(0), Renderer(TARGET, CAMERA)
    views_ = pose(
        rng.uniform(-1, 1, (9, 3)) * (0.4, 0.4, 1), rng.normal((0, 0, 0.5), 0.02, (9, 3))
    ) @ pose(positions=[-0.126, -0.09, 0])
    truth = scene()
    truth.robot = inv(truth.base) @ inv(views_) @ inv(truth.tool)
    return truth, [renderer.render(view, rng) for view in views_]


def test_a_folder_of_images_calibrates_and_a_failed_detection_shifts_nothing(
    capsys, tmp_path, rendered
):
    truth, pictures = rendered
    for index, picture in enumerate(pictures):
        cv2.imwrite(str(tmp_path / f"view{3 * index}.png"), picture * (index != 2))
    lens = {
        "camera_matrix": {"data": MATRIX.ravel().tolist()},
        "distortion_model": "plumb_bob",
        "distortion_coefficients": {"data": CAMERA.distortion.tolist()},
    }
    (tmp_path / "camera.yaml").write_text(yaml.safe_dump(lens))
    poses = write_csv(
        tmp_path / "poses.csv", ["x", "y", "z", "qx", "qy", "qz", "qw"], to_rows(truth.robot)
    )
    arguments = [
        "hand-eye",
        poses,
        "--mount",
        truth.mount,
        "--images",
        tmp_path,
        "--target",
        TARGET.spec,
        "--camera",
        tmp_path / "camera.yaml",
    ]
    status, text, errors = command(capsys, *arguments, "--json")
    assert (status, "not found in" in errors and "view6.png" in errors) == (0, True)
    (tmp_path / "it.json").write_text(text)
    result = solved(capsys, "hand-eye", tmp_path / "it.json")
    assert (len(result.residuals.m), result.residuals.set_aside) == (8, ())
    assert abs(error(result.tool.matrix, truth.tool)).max() < 0.002


def test_only_the_needed_frames_of_a_bag_are_decoded(capsys, tmp_path, rendered, monkeypatch):
    (truth, pictures), decoded, decode = rendered, [], images.decode_message
    with recorder(tmp_path / "it") as bag:
        bag.camera(START, *CAMERA.intrinsics, CAMERA.distortion)
        for index, seconds in stations(9):
            bag.tf(seconds, ("base", "flange", truth.robot[index]))
            bag.image(seconds, pictures[index])
    monkeypatch.setattr(images, "decode_message", lambda image: decoded.append(1) or decode(image))
    result = solved(
        capsys, "hand-eye", tmp_path / "it", "--mount", truth.mount, "--target", TARGET.spec
    )
    assert len(decoded) == 9
    assert abs(error(result.tool.matrix, truth.tool)).max() < 0.002


@pytest.mark.parametrize(("name", "most"), [("rosi-charuco", 0.5 * 7), ("rosi-circles", 0.45 * 8)])
def test_the_real_images_calibrate_from_their_own_file_and_from_a_bag(capsys, tmp_path, name, most):
    path = shared(f"images/{name}/cal_data.yaml")
    result, document = solved(capsys, "hand-eye", path), yaml.safe_load(path.read_text())
    assert result.estimates["held_out_reprojection"].value < most
    assert "intrinsics" in codes(result)
    with recorder(tmp_path / "it") as bag:
        bag.camera(START, *(document["intrinsics"][key] for key in ("fx", "fy", "cx", "cy")))
        for index, entry in enumerate(document["data"]):
            flange = yaml.safe_load((path.parent / entry["pose"]).read_text())
            bag.tf(
                START + index,
                (
                    "base",
                    "flange",
                    from_rows([flange[key] for key in ("x", "y", "z", "qx", "qy", "qz", "qw")]),
                ),
            )
            bag.image(
                START + index, cv2.imread(str(path.parent / entry["image"]), cv2.IMREAD_GRAYSCALE)
            )
    from_bag = solved(
        capsys,
        "hand-eye",
        tmp_path / "it",
        "--mount",
        result.settings["mount"],
        "--target",
        result.settings["target"],
    )
    assert_allclose(from_bag.tool.matrix, result.tool.matrix, atol=1e-6)
