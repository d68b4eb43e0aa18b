"""Every notation, other tools' files, files as people save them, and damaged ones."""

import os
from itertools import islice

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from bags import record_scene, recorder
from calib_ros import CalibrationError, calibrate_hand_eye
from calib_ros.files.delimited import parse_table
from calib_ros.files.results import to_json
from calib_ros.files.yaml_text import parse_yaml
from calib_ros.sim import puma
from support import PAIR_HEADER, command, recording, scene, shared, solved, to_rows, write_csv

TRUTH = scene(count=8, noise=0)
MOUNT = ["--mount", TRUTH.mount]
ROWS = np.c_[to_rows(TRUTH.robot), to_rows(TRUTH.sensor)]


def written(notation, poses):
    """The header and the numbers, as the field guide defines them."""
    turns, t = Rotation.from_matrix(poses[:, :3, :3]), poses[:, :3, 3]
    zyx, wxyz = turns.as_euler("ZYX", degrees=True), np.roll(turns.as_quat(), 1, axis=1)
    if notation.startswith("matrix"):
        numbers = (
            poses[:, :3].reshape(-1, 12)
            if notation == "matrix"
            else poses.swapaxes(1, 2).reshape(-1, 16)
        )
        return [f"m{k}" for k in range(numbers.shape[1])], numbers
    names, numbers = {
        "ros": ("qx qy qz qw", np.c_[t, turns.as_quat()]),
        "wxyz": ("qw qx qy qz", np.c_[t, wxyz]),
        "urdf": ("roll pitch yaw", np.c_[t, np.radians(zyx[:, ::-1])]),
        "ur": ("rx ry rz", np.c_[t, turns.as_rotvec()]),
        "opencv": ("rvec_x rvec_y rvec_z", np.c_[t, turns.as_rotvec()]),
        "kuka": ("A B C", np.c_[1000 * t, zyx]),
        "fanuc": ("W P R", np.c_[1000 * t, zyx[:, ::-1]]),
        "yaskawa": ("Rx Ry Rz", np.c_[1000 * t, zyx[:, ::-1]]),
        "abb": ("q1 q2 q3 q4", np.c_[1000 * t, wxyz]),
    }[notation]
    return ["x", "y", "z", *names.split()], numbers


NOTATIONS = [
    "ros",
    "wxyz",
    "urdf",
    "ur",
    "opencv",
    "kuka",
    "fanuc",
    "yaskawa",
    "abb",
    "matrix",
    "matrix-columns",
]


def assert_true(result):
    assert_allclose(result.tool.matrix, TRUTH.tool, atol=1e-8)


@pytest.mark.parametrize(
    ("robot", "sensor"), list(zip(NOTATIONS, NOTATIONS[3:] + NOTATIONS[:3], strict=True))
)
def test_each_notation_in_one_file_or_two_with_a_header_or_without(capsys, tmp_path, robot, sensor):
    (left, poses), (right, readings) = written(robot, TRUTH.robot), written(sensor, TRUTH.sensor)
    flags = [*MOUNT, "--robot-notation", robot, "--sensor-notation", sensor]
    header = [f"robot_{name}" for name in left] + [f"sensor_{name}" for name in right]
    assert_true(
        solved(
            capsys,
            "hand-eye",
            write_csv(tmp_path / "both.csv", header, np.c_[poses, readings]),
            *flags,
        )
    )
    for first, second in ((left, right), ([], [])):
        files = (
            write_csv(tmp_path / "a.csv", first, poses),
            write_csv(tmp_path / "b.csv", second, readings),
        )
        assert_true(solved(capsys, "hand-eye", *files, *flags))


def test_an_angle_convention_is_never_guessed(capsys, tmp_path):
    names, numbers = written("ur", TRUTH.robot)
    pendant = write_csv(tmp_path / "a.csv", names, numbers * [1000, 1000, 1000, 1, 1, 1])
    sensor = write_csv(tmp_path / "b.csv", *written("ros", TRUTH.sensor))
    assert (
        "Give --robot-notation: urdf or ur or opencv or yaskawa"
        in command(capsys, "hand-eye", pendant, sensor, *MOUNT)[2]
    )
    assert_true(
        solved(
            capsys,
            "hand-eye",
            pendant,
            sensor,
            *MOUNT,
            "--robot-notation",
            "ur",
            "--robot-unit",
            "mm",
        )
    )
    bare = write_csv(tmp_path / "c.csv", [], ROWS)
    assert (
        "--robot-notation ros --sensor-notation ros" in command(capsys, "hand-eye", bare, *MOUNT)[2]
    )
    assert_true(
        solved(
            capsys, "hand-eye", bare, *MOUNT, "--robot-notation", "ros", "--sensor-notation", "ros"
        )
    )


def test_two_tum_files_work_like_a_bag(capsys, tmp_path):
    for name, poses, step in (("robot", TRUTH.robot, 0.02), ("sensor", TRUTH.sensor, 0.07)):
        seconds = np.arange(0, 8, step)
        np.savetxt(
            tmp_path / name,
            np.c_[1.7e9 + seconds, to_rows(poses)[seconds.astype(int)]],
            header="timestamp tx ty tz qx qy qz qw",
            fmt="%.12f",
        )
    result = solved(capsys, "hand-eye", tmp_path / "robot", tmp_path / "sensor", *MOUNT)
    assert len(result.residuals.m) == 8
    assert_true(result)


def lines(delimiter=",", header=PAIR_HEADER, rows=ROWS):
    return [
        delimiter.join(header),
        *(delimiter.join(f"{value:.12f}" for value in row) for row in rows),
    ]


IN_MM = [
    f"{name.replace('_', ' ').title()} [mm]" if "q" not in name else name for name in PAIR_HEADER
]
MILLIMETRES = ROWS * np.tile([1000, 1000, 1000, 1, 1, 1, 1], 2)
SAVED = {
    "byte-order mark": "\n".join(lines()).encode("utf-8-sig"),
    "utf-16": "\r\n".join(lines("\t")).encode("utf-16"),
    "utf-16 without a mark": "\r\n".join(lines()).encode("utf-16-le"),
    "code page, title and blank rows": "\r\n".join(
        ["Meßreihe 3, 20 °C", ",,,", *lines()[:4], "", *lines()[4:], ",,,"]
    ).encode("cp1252"),
    "decimal commas": "\n".join(["sep=;", *lines(";")]).replace(".", ",").encode(),
    "units and case": "\n".join(lines(header=IN_MM, rows=MILLIMETRES)).encode(),
    "a row of units": "\n".join(
        [lines()[0], ",".join(["mm"] * 3 + [""] * 4 + ["mm"] * 3), *lines(rows=MILLIMETRES)[1:]]
    ).encode(),
    "order and extras": "\n".join(
        f'"a, b",{line},{k or "n"}'
        for k, line in enumerate(lines(header=PAIR_HEADER[::-1], rows=ROWS[:, ::-1]))
    ).encode(),
    "spaces and old Mac": "\r".join(lines("   ")).encode(),
}


@pytest.mark.parametrize("how", SAVED)
def test_a_file_as_people_save_it_gives_the_same_result(capsys, tmp_path, how):
    (tmp_path / "it.csv").write_bytes(SAVED[how])
    result = solved(capsys, "hand-eye", tmp_path / "it.csv", *MOUNT)
    assert len(result.residuals.m) == 8
    assert_true(result)


def test_a_comma_that_could_be_either_mark_is_not_guessed():
    with pytest.raises(
        CalibrationError, match=r"it.csv, line 2, column 1 \(x\): cannot tell the decimal mark"
    ):
        parse_table("x;y;z\n1,234;5;6", "it.csv").numbers(["x"], "m")
    assert parse_table("x;y;z\n1.234,5;0,5;6", "it.csv").numbers(["x", "y"], "m").tolist() == [
        [1234.5, 0.5]
    ]


@pytest.mark.parametrize(
    ("file", "twin"),
    [
        ("doosan-a0509.moveit.yaml", "doosan-a0509.eye-in-hand"),
        ("ur3e.easy_handeye2.samples", "ur3e.eye-to-hand"),
    ],
)
def test_another_tools_file_gives_the_result_of_its_csv_twin(capsys, file, twin):
    expected = calibrate_hand_eye(*recording(twin))
    result = solved(
        capsys, "hand-eye", shared(f"peer-formats/{file}"), "--mount", twin.split(".")[1]
    )
    for role, transform in expected.transforms.items():
        assert_allclose(result.transforms[role].matrix, transform.matrix, atol=1e-7)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (
            "a0: &a0 [x]\n"
            + "".join(f"a{k + 1}: &a{k + 1} [{', '.join([f'*a{k}'] * 9)}]\n" for k in range(30)),
            "aliases expanded",
        ),
        ("&a [*a]", "aliases expanded"),
        ("[" * 100, "50 levels"),
        ("a: [1,\nb: }", "line 2"),
        ("!!python/object/apply:os.getcwd []", "not valid YAML"),
    ],
    ids=["aliases", "circle", "depth", "syntax", "code"],
)
def test_hostile_yaml_is_refused(text, cause):
    with pytest.raises(CalibrationError, match=cause):
        parse_yaml(text, "it.yaml")


def test_a_file_beyond_the_size_limit_is_refused_unread(capsys, tmp_path):
    with (tmp_path / "huge.csv").open("wb") as stream:
        stream.truncate(2**29)
    assert "limit of 256 MiB" in command(capsys, "hand-eye", tmp_path / "huge.csv", *MOUNT)[2]


def damaged(data, rng):
    data = bytearray(data)
    for _ in range(rng.integers(1, 5)):
        place, length = rng.integers(len(data) + 1), rng.integers(1, 30)
        words = [
            b"",
            rng.bytes(length),
            b"nan",
            b"1e999",
            b"null",
            b"[]",
            b"-",
            b'"',
            b"\n",
            b",",
            b"0",
            bytes(length),
        ]
        word = words[rng.integers(len(words))]
        data[place : place + (len(word) if rng.random() < 0.6 else length)] = word
    return bytes(data[: rng.integers(len(data) + 1)] if rng.random() < 0.15 else data)


def originals(folder):
    """For each reader: a good file, and the command that reads it."""
    pairs = ["hand-eye", "{}", *MOUNT, "--flange-frame", "flange"]
    yield "it.csv", "\n".join(lines(header=IN_MM, rows=MILLIMETRES)).encode(), pairs
    yield "it.json", to_json(calibrate_hand_eye(*TRUTH.inputs)).encode(), pairs
    moveit = [
        f"- effector_wrt_world: {a.ravel().tolist()}\n  object_wrt_sensor: {b.ravel().tolist()}"
        for a, b in zip(TRUTH.robot, TRUTH.sensor, strict=True)
    ]
    yield "it.yaml", "\n".join(moveit).encode(), pairs
    form = "{{translation: {{x: {}, y: {}, z: {}}}, rotation: {{x: {}, y: {}, z: {}, w: {}}}}}"
    yield (
        "it.samples",
        "\n".join(
            [
                "samples:",
                *(
                    f"- {{robot: {form.format(*row[:7])}, tracking: {form.format(*row[7:])}}}"
                    for row in ROWS
                ),
            ]
        ).encode(),
        pairs,
    )
    joints = write_csv(
        folder / "joints.csv", puma.chain().names, np.random.default_rng(0).normal(size=(8, 6))
    )
    yield (
        "it.urdf",
        puma.urdf().encode(),
        [
            "kinematics",
            joints,
            "--urdf",
            "{}",
            "--tip",
            puma.FLANGE_FRAME,
            "--constraint",
            "points",
            "--free",
            "tip",
        ],
    )
    for kind in ("mcap", "db3", "bag"):
        with recorder(path := folder / ("good.bag" if kind == "bag" else kind), kind) as bag:
            record_scene(bag, TRUTH, slice(4))
        yield (
            f"it.{kind}",
            (path if kind == "bag" else next(path.glob(f"*.{kind}"))).read_bytes(),
            pairs,
        )


@pytest.mark.parametrize("rows", ["#DIV/0!,2,3,4\n1,2,3,4", "-,-,-,-\n1,2,3,4\n#N/A,2,3,4"])
def test_a_spreadsheets_error_is_named_and_not_taken_for_a_comment(rows):
    with pytest.raises(CalibrationError, match=r"column 1 \(x\): '#.*' is no usable number"):
        parse_table(f"x,y,z,w\n{rows}", "it.csv").numbers(["x"])


@pytest.mark.parametrize("reader", range(8))
def test_a_damaged_file_gives_a_result_or_a_clear_error(capsys, tmp_path, reader):
    name, good, arguments = next(islice(originals(tmp_path), reader, None))
    statuses = set()
    for seed in range(int(os.environ.get("CALIB_ROS_FUZZ", 10))):
        (tmp_path / name).write_bytes(damaged(good, np.random.default_rng([reader, seed])))
        status, text, errors = command(
            capsys, *(tmp_path / name if word == "{}" else word for word in arguments)
        )
        assert "calib-ros: error: " in errors if status == 2 else "usable" in text.lower()
        statuses.add(status)
    assert 2 in statuses or name.endswith(("mcap", "db3", "bag"))
