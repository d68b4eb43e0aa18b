"""Messages and files of points. Their bytes are laid out here, by the formats' own definitions."""

import json
import struct
from dataclasses import replace
from types import SimpleNamespace as Message

import cv2
import numpy as np
import pytest

from calib_ros import CalibrationError
from calib_ros.capture.clouds import cloud_points, depth_points, image_depths, scan_points
from calib_ros.cli import main
from calib_ros.files.clouds.folder import read_cloud
from calib_ros.geometry import se3
from calib_ros.sim.clouds import DEPTH_CAMERA, HALF_VIEW, CloudCell
from calib_ros.vision.camera import Camera

POINTS = np.array([[0.5, -0.25, 1.0], [np.nan] * 3, [0.125, 2.0, 3.0], [-1.0, 0.0, 0.75]])
FLOAT32, FLOAT64 = 7, 8


def same(found, expected, tolerance=0.0):
    np.testing.assert_allclose(found, expected, rtol=0, atol=tolerance)


def point_cloud(order="<", **changes):
    """Two rows of two points: z, padding, x as a double, y and an intensity. Rows end in padding."""
    records = [struct.pack(f"{order}f3xdfH", z, x, y, 7) for x, y, z in POINTS]
    fields = [("intensity", 19, 4), ("x", 7, FLOAT64), ("y", 15, FLOAT32), ("z", 0, FLOAT32)]
    message = {
        "height": 2,
        "width": 2,
        "fields": [Message(name=n, offset=o, datatype=d, count=1) for n, o, d in fields],
        "is_bigendian": order == ">",
        "point_step": 21,
        "row_step": 47,
        "data": b"".join(b"".join(records[k : k + 2]) + b"\xff" * 5 for k in (0, 2)),
        "is_dense": True,
    }
    return Message(**message | changes)


@pytest.mark.parametrize("order", "<>")
def test_a_point_cloud_is_read_past_its_padding_in_either_byte_order(order):
    same(cloud_points(point_cloud(order)), POINTS)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"height": 3}, "has only 94 bytes"),
        ({"point_step": 16}, "field y, at offset 15"),
        ({"fields": []}, "needs the fields x, y and z"),
        ({"width": 2**31}, "the limit is"),
    ],
)
def test_a_malformed_point_cloud_is_refused(changes, message):
    with pytest.raises(CalibrationError, match=message):
        cloud_points(point_cloud(**changes))


def test_a_scan_turns_from_x_to_y_and_drops_what_is_out_of_range():
    ranges = [1.0, 2.0, 3.0, 0.05, 9.0, np.inf, -np.inf, np.nan]
    scan = Message(
        angle_min=-np.pi / 2, angle_increment=np.pi / 2, range_min=0.1, range_max=5, ranges=ranges
    )
    same(scan_points(scan), [[0, -1, 0], [2, 0, 0], [0, 3, 0], *[[np.nan] * 3] * 5], 1e-12)


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize(
    ("encoding", "code", "pixels"),
    [("16UC1", "H", [500, 0, 65535, 1250]), ("32FC1", "f", [0.5, np.nan, np.inf, 1.25])],
)
def test_a_depth_image_is_in_millimetres_or_metres_by_its_encoding(order, encoding, code, pixels):
    data = struct.pack(f"{order}2{code}3x2{code}3x", *pixels)
    image = Message(
        encoding=encoding,
        height=2,
        width=2,
        step=len(data) // 2,
        is_bigendian=order == ">",
        data=data,
    )
    same(image_depths(image), [[0.5, np.nan], [np.nan, 1.25]])
    image.encoding = "rgb8"
    with pytest.raises(CalibrationError, match="holds no depths"):
        image_depths(image)


def test_compressed_depths_are_millimetres_or_inverse_depths():
    png = cv2.imencode(".png", np.array([[500, 0]], np.uint16))[1].tobytes()
    data = struct.pack("<iff", 0, 1000.0, -300.0) + png
    same(image_depths(Message(format="16UC1; compressedDepth png", data=data)), [[0.5, np.nan]])
    same(image_depths(Message(format="32FC1; compressedDepth", data=data)), [[1.25, np.nan]])


@pytest.mark.parametrize("distortion", [[], [-0.2, 0.05, 0.002, -0.001]])
def test_opencv_projects_a_depth_images_points_back_to_their_pixels(distortion):
    camera = Camera.of({"intrinsics": [110, 115, 78, 62], "distortion": distortion})
    points = depth_points(np.full((120, 160), 0.7), camera).astype(float)
    matrix = np.array([[110.0, 0, 78], [0, 115, 62], [0, 0, 1]])
    pixels = cv2.projectPoints(points, np.zeros(3), np.zeros(3), matrix, camera.distortion)[0]
    same(points[:, 2], 0.7, 1e-7)
    same(pixels.reshape(120, 160, 2), np.stack(np.meshgrid(range(160), range(120)), axis=2), 0.001)
    with pytest.raises(CalibrationError, match="not those of a 640 x 480"):
        depth_points(np.ones((480, 640)), camera)


def ply(form, body, count=4):
    return (
        f"ply\r\nformat {form} 1.0\r\ncomment end_header is below\r\nelement camera 1\r\n"
        f"property short id\r\nelement vertex {count}\r\nproperty uchar red\r\nproperty double x\r\n"
        "property float32 y\r\nproperty float z\r\nelement face 1\r\n"
        "property list uchar int vertex_indices\r\nend_header\r\n"
    ).encode() + body


def binary_ply(order):
    vertices = b"".join(struct.pack(f"{order}Bdff", 10, *point) for point in POINTS)
    return b"\n\n" + vertices + struct.pack(f"{order}B3i", 3, 0, 2, 3)


def pcd(form, body):
    return (
        "# .PCD v0.7\nVERSION 0.7\nFIELDS normal x _ y z\nSIZE 4 4 1 4 8\nTYPE F F U F F\n"
        f"COUNT 3 1 4 1 1\nWIDTH 2\nHEIGHT 2\nVIEWPOINT 0 0 0 1 0 0 0\nPOINTS 4\nDATA {form}\n"
    ).encode() + body


def compressed_pcd():
    """48 zeros as one literal and a long repeat of it, and then x, y and z as literals."""
    columns = [struct.pack(f"<4{code}", *axis) for code, axis in zip("ffd", POINTS.T, strict=True)]
    packed = bytes([0, 0, 0xE0, 47 - 9, 0]) + b"".join(bytes([len(c) - 1]) + c for c in columns)
    return struct.pack("<II", len(packed), 48 + 64) + packed


def lines(pattern):
    return "".join(pattern.format(*point) + "\n" for point in POINTS).encode()


FILES = {
    "text.ply": ply("ascii", b"7\n" + lines("255 {} {} {}") + b"3 0 2 3\n"),
    "little.PLY": ply("binary_little_endian", binary_ply("<")),
    "big.ply": ply("binary_big_endian", binary_ply(">")),
    "text.pcd": pcd("ascii", lines("0 0 1 {} 0 0 0 0 {} {}")),
    "binary.pcd": pcd("binary", b"".join(struct.pack("<12xf4xfd", *point) for point in POINTS)),
    "compressed.pcd": pcd("binary_compressed", compressed_pcd()),
    "list.xyz": b"4\n" + lines("{} {} {} 255"),
    "german.csv": b"x;y;z\n" + lines("{};{};{}").replace(b".", b","),
}


@pytest.mark.parametrize("name", FILES)
def test_a_file_gives_its_points_and_a_damaged_one_an_error_with_its_name(name, tmp_path):
    path, rng = tmp_path / name, np.random.default_rng(0)
    path.write_bytes(FILES[name])
    same(read_cloud(path), POINTS)
    errors = []
    for _ in range(80):
        damaged = bytearray(FILES[name])
        damaged[rng.integers(len(damaged))] = rng.choice(list(b"9 \n\xffx"))
        path.write_bytes(damaged[: rng.choice([len(damaged), rng.integers(len(damaged))])])
        try:
            assert read_cloud(path).shape[1] == 3
        except CalibrationError as error:
            errors.append(str(error))
    assert errors
    assert all(name in error for error in errors)


def test_a_profile_of_two_columns_lies_in_x_and_z(tmp_path):
    (tmp_path / "profile.csv").write_text("X [mm],Z [mm]\n-10,150\n20,151\n")
    same(read_cloud(tmp_path / "profile.csv", 0.001), [[-0.01, 0, 0.15], [0.02, 0, 0.151]], 1e-12)


def test_the_command_takes_depth_images_or_clouds_and_solves_its_result_again(tmp_path, capsys):
    cell = CloudCell(replace(DEPTH_CAMERA, count=10, points=2700), 1)
    poses, clouds = cell.record()
    np.savetxt(
        tmp_path / "poses.csv",
        se3.to_vector(poses),
        delimiter=",",
        header="x,y,z,qx,qy,qz,qw",
        comments="",
    )
    (tmp_path / "depth").mkdir()
    for number, cloud in enumerate(clouds):
        millimetres = np.nan_to_num(1000 * cloud)
        records = b"".join(struct.pack("<Bdff", 0, *point) for point in millimetres)
        content = ply("binary_little_endian", b"\0\0" + records, len(cloud))
        (tmp_path / f"view{number}.ply").write_bytes(content)
        depths = millimetres[:, 2].round().astype(np.uint16).reshape(45, 60)
        cv2.imwrite(str(tmp_path / "depth" / f"{number}.png"), depths)
    fx, fy = (29.5, 22) / HALF_VIEW
    (tmp_path / "camera.json").write_text(
        json.dumps({"fx": fx, "fy": fy, "cx": 29.5, "cy": 22, "distortion": [0] * 5})
    )

    def run(*arguments):
        return main(["clouds", *map(str, arguments)]), capsys.readouterr()

    given = [tmp_path / "poses.csv", "--mount", "eye-in-hand"]
    status, printed = run(*given)
    assert (status, "--cloud-unit" in printed.out) == (1, True)
    status, printed = run(*given, "--clouds", tmp_path / "depth")
    assert (status, "give --camera" in printed.err) == (2, True)
    for arguments in (
        [*given, "--cloud-unit", "mm", "--report", tmp_path / "page.html"],
        [*given, "--clouds", tmp_path / "depth", "--camera", tmp_path / "camera.json"],
        [tmp_path / "result.json", "--sensor-frame", "camera"],
    ):
        status, printed = run(*arguments, "--json")
        (tmp_path / "result.json").write_text(printed.out)
        tool = json.loads(printed.out)["transforms"]["tool"]
        assert (status, printed.err) == (0, "")
        same(tool["translation"], cell.sensor[:3, 3], 0.001)
    assert tool["child"] == "camera"
