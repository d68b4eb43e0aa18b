import re
from types import SimpleNamespace

import cv2
import numpy as np
import pytest
from numpy.testing import assert_allclose

from calib_ros import CalibrationError, find_corners
from calib_ros.sim.camera import CAMERA, Renderer
from calib_ros.vision.camera import Camera
from calib_ros.vision.images import decode_message
from calib_ros.vision.pose import locate, reproject
from calib_ros.vision.targets import parse_target
from support import command, error, numerical_jacobian, pose

SPECS = [
    "chessboard:9x6:25mm",
    "chessboard:7x7:25mm",
    "charuco:7x5:36mm:27mm:4X4_50",
    "charuco:6x4:40mm:30mm:DICT_5X5_100",
    "circles:7x5:30mm",
    "circles-dot:6x6:30mm",
    "circles-staggered:4x9:20mm",
    "aruco:6X6_250:17:120mm",
    "apriltag:36h11:3:120mm",
]
LENSES = [
    CAMERA,
    Camera.of(
        {
            "intrinsics": [600, 600, 320, 240],
            "distortion_model": "rational_polynomial",
            "distortion": [0.3, 0.1, 0.001, -0.002, 0, 0.5, 0.1, 0],
        }
    ),
    Camera.of(
        {
            "intrinsics": [600, 600, 320, 240],
            "distortion_model": "equidistant",
            "distortion": [0.05, -0.01, 0, 0],
        }
    ),
]


def facing(target, roll):
    return (
        pose([0.3, -0.35, 0], [0.01, -0.02, 0.55])
        @ pose([0, 0, roll])
        @ pose([np.pi * target.is_marker, 0, 0])
        @ pose(positions=-target.points.mean(axis=0))
    )


@pytest.mark.parametrize(("index", "spec"), list(enumerate(SPECS)))
def test_each_target_is_found_at_its_true_pose(index, spec):
    target, lens = parse_target(spec), LENSES[index % 3]
    renderer = Renderer(target, lens)
    for roll in (0.2, 1.7, 3.0):
        truth = facing(target, roll)
        corners = find_corners(renderer.render(truth, np.random.default_rng(0)), spec)
        found = locate(corners, target.points, lens)[0][0]
        misses = min((abs(error(found @ turn, truth)) for turn, _ in target.symmetries), key=sum)
        assert (misses < [0.001, 0.001, 0.003, 0.01, 0.01, 0.01]).all()
    assert (
        find_corners(np.random.default_rng(0).integers(100, 120, (240, 320), dtype=np.uint8), spec)
        is None
    )


@pytest.mark.parametrize("legacy", [False, True])
def test_opencvs_own_charuco_board_is_found_in_both_layouts(legacy):
    if not hasattr(cv2.aruco, "CharucoBoard") or not hasattr(
        cv2.aruco.CharucoBoard, "setLegacyPattern"
    ):
        pytest.skip("this OpenCV draws only one layout")
    board = cv2.aruco.CharucoBoard(
        (6, 4), 0.04, 0.03, cv2.aruco.getPredefinedDictionary(cv2.aruco.DICT_5X5_100)
    )
    board.setLegacyPattern(legacy)
    image = cv2.GaussianBlur(board.generateImage((680, 480), marginSize=40), (0, 0), 0.8)
    assert_allclose(
        find_corners(image, SPECS[3]), 39.5 + 2500 * board.getChessboardCorners()[:, :2], atol=0.1
    )


@pytest.mark.parametrize("lens", LENSES)
def test_the_projections_jacobian_matches_finite_differences(lens):
    target = parse_target(SPECS[-1])
    T = facing(target, 0.5)

    def pixels(d):
        moved = pose(d[3:6]) @ T
        moved[:3, 3] = T[:3, 3] + d[:3]
        return reproject(moved[None], target.points, lens.moved(d[6:]))[0]

    assert_allclose(
        reproject(T[None], target.points, lens)[1], numerical_jacobian(pixels, 12), atol=1e-5
    )


def test_a_rectified_image_takes_the_projection_matrix():
    camera = Camera.from_ros(
        [500, 0, 320, 0, 500, 240, 0, 0, 1],
        [0.2],
        "plumb_bob",
        [450, 0, 310, -30, 0, 451, 230, 0, 0, 0, 1, 0],
        rectified=True,
    )
    assert (camera.intrinsics.tolist(), camera.distortion.any()) == ([450, 451, 310, 230], False)


GREY = np.add.outer(np.arange(0, 120, 4), np.arange(0, 140, 2)).astype(np.uint8)
GREY[-1, -1] = 255


@pytest.mark.parametrize(
    ("encoding", "pixels"),
    [
        *((name, GREY) for name in ("mono8", "8UC1", "bayer_rggb8")),
        *((name, np.dstack([GREY] * 3)) for name in ("rgb8", "bgr8")),
        ("bgra8", np.dstack([GREY] * 3 + [0 * GREY])),
        ("mono16", GREY.astype("<u2") * 16),
        ("mono16", (GREY.astype(int) * 16).astype(">u2")),
        ("yuv422", np.dstack([0 * GREY, GREY])),
        ("yuv422_yuy2", np.dstack([GREY, 0 * GREY])),
    ],
)
def test_images_are_decoded_with_their_padding(encoding, pixels):
    rows = np.pad(np.frombuffer(pixels.tobytes(), np.uint8).reshape(30, -1), ((0, 0), (0, 7)))
    image = SimpleNamespace(
        encoding=encoding,
        height=30,
        width=70,
        step=rows.shape[1],
        data=rows.tobytes(),
        is_bigendian=pixels.dtype.byteorder == ">",
    )
    assert_allclose(decode_message(image)[1:-1, 1:-1].astype(int), GREY[1:-1, 1:-1], atol=1)
    image.data = image.data[:-20]
    with pytest.raises(CalibrationError, match="bytes"):
        decode_message(image)


@pytest.mark.parametrize(
    "spec",
    [
        "chess",
        "chessboard:9x6",
        "chessboard:9x6:25",
        "chessboard:900x6:2mm",
        "charuco:5x7:10mm:20mm:4X4_50",
        "aruco:4X4_50:50:1m",
        "apriltag:99h1:0:1m",
    ],
)
def test_a_bad_spec_is_refused(spec):
    with pytest.raises(CalibrationError):
        parse_target(spec)


def test_the_printed_target_is_at_true_size(capsys, tmp_path):
    assert command(capsys, "target", SPECS[2], tmp_path / "it.pdf")[0] == 0
    text, scale = (tmp_path / "it.pdf").read_text(), 4000 * 0.0254 / 72  # 4 pixels a millimetre.
    width, height = (
        float(size) * scale for size in re.search(r"MediaBox \[0 0 (\S+) (\S+)\]", text).groups()
    )
    page = np.full((int(height), int(width)), 255, np.uint8)
    for path in re.findall(r"^(.* l) h$", text, re.M):
        outline = np.array(re.findall(r"(\S+) (\S+) [ml]", path), float) * (scale, -scale) + (
            0,
            height,
        )
        cv2.fillConvexPoly(page, outline.round().astype(np.int32), 0)
    corners = find_corners(cv2.GaussianBlur(page, (0, 0), 1.5), SPECS[2])
    assert_allclose(
        (corners - corners[0]) / 4, 1000 * (parse_target(SPECS[2]).points[:, :2] - 0.036), atol=0.3
    )
