import numpy as np
import pytest
from numpy.testing import assert_allclose

from calib_ros.files.robots import read_dh
from calib_ros.geometry.urdf import read_chain
from calib_ros.sim import puma
from calib_ros.sim.planes import PLATES, ProbingCell
from calib_ros.sim.scenes import SCENES
from support import PAIR_HEADER, command, error, pose, shared, solved, to_rows, write_csv

POSE = ["x", "y", "z", "qx", "qy", "qz", "qw"]


def test_tcp_gives_the_real_pointers_published_tip(capsys):
    status, text, _ = command(
        capsys, "tcp", shared("pivot/ucl-pointer.csv"), "--method", "least-squares"
    )
    assert status == 0
    assert "-14.476     395.143      -7.558" in text


def test_tcf_reads_pixels_and_a_touch_without_a_reading(capsys, tmp_path):
    rng = np.random.default_rng(0)
    staged = SCENES["tcf"](rng)
    flanges = puma.chain().pose(staged.stations[:9])
    rows = [
        ",".join(["", *map(str, [*to_rows(flange), *staged.read(flange, rng)[:2]])])
        for flange in flanges
    ]
    header = ",".join(
        ["feature", *(f"robot_{name}" for name in POSE), "sensor_x [px]", "sensor_y [px]"]
    )
    (tmp_path / "it.csv").write_text("\n".join([header, *rows]))
    status, text, _ = command(capsys, "tcf", tmp_path / "it.csv", "--mount", "eye-in-hand")
    assert (
        status,
        "unknown" in next(line for line in text.splitlines() if "x y z, mm" in line),
    ) == (0, True)
    touch = ",".join(
        ["touch", *map(str, to_rows(flanges[0] @ pose(positions=[0, 0, 0.05]))), "", ""]
    )
    (tmp_path / "it.csv").write_text("\n".join([header, *rows, touch]))
    result = solved(
        capsys, "tcf", tmp_path / "it.csv", "--mount", "eye-in-hand", "--reference-z", "100mm"
    )
    assert abs(error(result.tool.matrix, staged.truths["tool"])).max() < 2e-3


def test_part_takes_mixed_readings_moves_targets_and_refuses_beyond_the_tolerance(capsys, tmp_path):
    (tmp_path / "it.csv").write_text(
        "feature,x,y,z,dx [mm],dy [mm]\nhole,0,0,0,1,2\nedge,0.2,0,0,,2\nslot,0,0.2,0,1,\n"
    )
    flags = ["--planar", "--targets", write_csv(tmp_path / "targets.csv", POSE[:3], [[1, 1, 0]])]
    assert_allclose(
        solved(capsys, "part", tmp_path / "it.csv", *flags).targets.poses[0],
        pose(positions=[1.001, 1.002, 0]),
        atol=1e-9,
    )
    assert "1001.000   1002.000" in command(capsys, "part", tmp_path / "it.csv", *flags)[1]
    assert command(capsys, "part", tmp_path / "it.csv", *flags, "--max-shift", "2mm")[0] == 1


def test_a_stored_compensation_corrects_new_targets(capsys, tmp_path):
    nominal = np.random.default_rng(0).uniform(0, 0.2, (20, 3)) * (1, 1, 0)
    header = [f"{side}_{axis}" for side in ("nominal", "reached") for axis in "xyz"]
    mapped = write_csv(tmp_path / "it.csv", header, np.c_[nominal, 1.002 * nominal])
    (tmp_path / "it.json").write_text(
        command(capsys, "compensation", mapped, "--region", "board", "--json")[1]
    )
    targets = write_csv(tmp_path / "targets.csv", POSE[:3], [[0.1002, 0.1002, 0], [1, 0, 0]])
    result = solved(capsys, "compensation", tmp_path / "it.json", "--targets", targets)
    assert (result.targets.outside.tolist(), result.settings["region"]) == ([False, True], "board")
    assert_allclose(result.targets.poses[0, :3, 3], [0.1, 0.1, 0], atol=1e-9)


def test_the_real_tiago_improves_and_its_urdf_is_never_overwritten(capsys, tmp_path):
    urdf, out = tmp_path / "tiago.urdf", tmp_path / "new.urdf"
    urdf.write_bytes(original := shared("kinematics/tiago.urdf").read_bytes())
    arguments = [
        "kinematics",
        shared("kinematics/tiago-positions.csv"),
        "--urdf",
        urdf,
        "--tip",
        "arm_7_link",
        "--constraint",
        "positions",
    ]
    result = solved(capsys, *arguments, "--urdf-out", out)
    assert (
        result.estimates["held_out_after"].value < 0.8 * result.estimates["held_out_before"].value
    )
    changed = [
        new
        for old, new in zip(original.splitlines(), out.read_bytes().splitlines(), strict=True)
        if old != new
    ]
    assert changed
    assert all(line.strip().startswith(b"<origin ") for line in changed)
    (tmp_path / "link.urdf").symlink_to(urdf)
    assert (
        "never overwritten" in command(capsys, *arguments, "--urdf-out", tmp_path / "link.urdf")[2]
    )
    assert urdf.read_bytes() == original


@pytest.fixture
def contacts(tmp_path):
    rng = np.random.default_rng(0)
    values, labels = ProbingCell.off_nominal(rng).record(PLATES, 20, 2e-5, rng)
    rows = [
        ",".join([label, *map(str, np.degrees(row))])
        for label, row in zip(labels, values, strict=True)
    ]
    (tmp_path / "it.csv").write_text(
        "\n".join([",".join(["feature", *(f"{name} [deg]" for name in puma.chain().names)]), *rows])
    )
    return ["kinematics", tmp_path / "it.csv", "--constraint", "planes"]


def test_a_xacro_file_is_expanded(capsys, tmp_path, contacts):
    opening = '<robot name="p" xmlns:xacro="http://www.ros.org/wiki/xacro">'
    opening += '<xacro:property name="a" value="0.4318"/>'
    (tmp_path / "it.xacro").write_text(
        puma.urdf().replace('<robot name="puma560">', opening).replace("0.4318 ", "${a} ")
    )
    solved(
        capsys,
        *contacts,
        "--urdf",
        tmp_path / "it.xacro",
        "--tip",
        puma.FLANGE_FRAME,
        "--urdf-out",
        tmp_path / "out.urdf",
    )
    assert_allclose(
        read_chain((tmp_path / "out.urdf").read_text(), "", puma.FLANGE_FRAME).pose(puma.HOME),
        puma.chain().pose(puma.HOME),
        atol=0.004,
    )
    (tmp_path / "it.xacro").write_text(puma.urdf().replace("0.4318 ", "${b} "))
    assert (
        "xacro cannot expand"
        in command(capsys, *contacts, "--urdf", tmp_path / "it.xacro", "--tip", "x")[2]
    )


def test_a_dh_table_is_read_and_written(capsys, tmp_path, contacts):
    rows = [
        f"{name},{theta},{d},{alpha},{a}"
        for name, (theta, d, alpha, a) in zip(
            puma.chain().names, puma.DH * (180 / np.pi, 1e3, 180 / np.pi, 1e3), strict=True
        )
    ]
    (tmp_path / "dh.csv").write_text(
        "\n".join(["joint,theta [deg],d [mm],alpha [deg],a [mm]", *rows])
    )
    result = solved(
        capsys, *contacts, "--dh", tmp_path / "dh.csv", "--dh-out", tmp_path / "out.csv"
    )
    assert_allclose(read_dh(tmp_path / "out.csv")[1], result.details["dh"], atol=1e-11)
    assert 1e-5 < abs(np.array(result.details["dh"])[:, [0, 1, 3, 2]] - puma.DH).max() < 0.003


def test_a_parts_deviations_need_their_unit_if_the_features_are_not_in_metres(capsys, tmp_path):
    rows = [[400, 0, 0, 1, 2], [600, 0, 0, 1, 2]]
    path = write_csv(tmp_path / "it.csv", ["x", "y", "z", "dx", "dy"], rows)
    arguments = ["part", path, "--planar", "--robot-unit", "mm"]
    status, _, errors = command(capsys, *arguments)
    assert (status, "--sensor-unit" in errors) == (2, True)
    result = solved(capsys, *arguments, "--sensor-unit", "mm")
    assert_allclose(result.part.matrix, pose(positions=[0.001, 0.002, 0]), atol=1e-9)
    write_csv(path, ["x [mm]", "y [mm]", "z [mm]", "dx", "dy"], rows)
    assert "--sensor-unit" in command(capsys, "part", path, "--planar")[2]


def test_tcf_reads_millimetres(capsys, tmp_path):
    rng = np.random.default_rng(0)
    staged = SCENES["tcf"](rng)
    flanges = puma.chain().pose(staged.stations[:9])
    dots = [staged.read(flange, rng)[:2] / 10 for flange in flanges]
    path = write_csv(tmp_path / "it.csv", PAIR_HEADER[:9], np.c_[to_rows(flanges), dots])
    flags = ["--mount", "eye-in-hand", "--tool-z", "150mm", "--sensor-unit", "mm"]
    result = solved(capsys, "tcf", path, *flags)
    assert abs(error(result.tool.matrix, staged.truths["tool"])).max() < 2e-3
