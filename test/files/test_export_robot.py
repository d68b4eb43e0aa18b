"""A whole robot is read back by urdf_parser_py, and its links are placed by this file's own code."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import yaml
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation
from urdf_parser_py.urdf import URDF

from bags import recorder
from calib_ros import (
    CalibrationError,
    Result,
    Transform,
    calibrate_from_corners,
    calibrate_hand_eye,
    calibrate_tcp,
    export_result,
    save_result,
)
from calib_ros.estimation.robot_side import with_tf_prefix
from calib_ros.sim.cells import BOARD, LENS, SCENARIOS, FlawedCell
from support import command, inv, pose, scene

OPTICAL = pose(Rotation.from_euler("xyz", [-90, 0, -90], degrees=True).as_rotvec(), [0, 0.015, 0])


def joint(parent, child, xyz="0 0 0", rpy="0 0 0", kind="fixed"):
    return (
        f'<link name="{child}"/><joint name="to_{child}" type="{kind}"><parent link="{parent}"/>'
        f'<child link="{child}"/><origin xyz="{xyz}" rpy="{rpy}"/><axis xyz="0 0 1"/></joint>\n'
    )


DRIVER = joint("camera_link", "camera_optical", "0 0.015 0", f"{-np.pi / 2} 0 {-np.pi / 2}")
ARM = (
    '<link name="world"/><!-- Über -->\n'
    + joint("world", "base_link", "0 0 0.7")
    + joint("base_link", "base", rpy="0 0 3.14159")
    + joint("base_link", "flange", "0.4 0 0.5", kind="continuous")
    + joint("flange", "tool0", rpy="1.5708 0 1.5708")
    + joint("tool0", "bracket", "0 0 0.01")
    + joint("bracket", "tip", "0 0 0.2", "0 0.3 0")
    + joint("bracket", "camera_link", "0.04 0 0.05", "0 -1.5 0")
)


def robot(*parts):
    return f'<?xml version="1.0"?>\n<robot name="r">{"".join(parts)}</robot>\n<!-- </robot> -->'


def placed(text, parent, child, values=None):
    model = URDF.from_xml_string(text.encode())

    def in_root(link):
        if link == model.get_root():
            return np.eye(4)
        name, above = model.parent_map[link]
        item = model.joint_map[name]
        origin = pose(Rotation.from_euler("xyz", item.origin.rpy).as_rotvec(), item.origin.xyz)
        turn = pose(np.multiply(item.axis or [0, 0, 0], (values or {}).get(name, 0.0)))
        return in_root(above) @ origin @ turn

    return inv(in_root(parent)) @ in_root(child)


@cache
def hand_eye(mount="eye-in-hand"):
    return calibrate_hand_eye(*scene(mount).inputs)


NAMES = {"flange": "tool0", "sensor": "camera_optical"}


def test_a_camera_moves_as_a_whole_and_nothing_else_does():
    before, result = robot(ARM, DRIVER), hand_eye()
    after = export_result(result, into=before, rename=NAMES)
    assert_allclose(placed(after, "tool0", "camera_optical"), result.tool.matrix, atol=1e-9)
    assert_allclose(placed(after, "target", "base"), result.base.matrix, atol=1e-9)
    (changed,) = set(before.splitlines()) - set(after.splitlines())
    assert 'name="to_camera_link"' in changed
    assert export_result(result, into=after, rename=NAMES).count("<joint") == after.count("<joint")


def test_the_robot_moves_in_a_world_that_is_above_it():
    result = hand_eye()
    after = export_result(result, into=robot(ARM), rename={**NAMES, "target": "world"})
    assert_allclose(placed(after, "world", "base"), result.base.matrix, atol=1e-9)
    assert_allclose(placed(after, "base_link", "base"), pose([0, 0, 3.14159]), atol=1e-9)


def test_a_tip_keeps_the_rotation_that_was_not_measured():
    turns = np.random.default_rng(0).uniform(-0.7, 0.7, (6, 3))
    touches = pose(turns) @ inv(pose(positions=[0.001, 0, 0.213]))
    result = calibrate_tcp(touches, flange_frame="tool0", tool_frame="tip")
    after = export_result(result, into=robot(ARM))
    assert_allclose(placed(after, "tool0", "tip"), pose([0, 0.3, 0], [0.001, 0, 0.213]), atol=1e-8)


@pytest.mark.parametrize("source", ["driver.urdf", "bag"])
def test_attaching_at_the_drivers_link_puts_its_optical_frame_right(capsys, tmp_path, source):
    result = hand_eye("eye-to-hand")
    save_result(result, tmp_path / "it.json")
    (tmp_path / "robot.urdf").write_text(robot(ARM).replace("camera_link", "other"), "utf-8")
    (tmp_path / "driver.urdf").write_text(robot('<link name="camera_link"/>', DRIVER))
    with recorder(tmp_path / "bag") as bag:
        bag.tf(1e9, ("camera_link", "camera_optical", OPTICAL), topic="/tf_static")
    flags = ["--rename", "sensor=camera_optical", "--only", "camera_optical"]
    arguments = ["export", tmp_path / "it.json", "--into", tmp_path / "robot.urdf", *flags]
    arguments += ["--attach", "camera_link"]
    status, text, _ = command(capsys, *arguments, "--driver", tmp_path / source)
    assert (status, "camera_optical" in text, "target" in text) == (0, False, False)
    found = placed(text, "base", "camera_link") @ OPTICAL
    assert_allclose(found, inv(result.base.matrix), atol=1e-9)
    assert "has none of 'camera_optical' below" in command(capsys, *arguments)[2]


def test_any_number_of_frames_goes_in_under_any_names():
    rng = np.random.default_rng(0)
    parents = {"base": "camera_optical", "camera_optical": "tool0", "a <b>": "base_link"}
    parents |= {"camera_ir_optical": "tool0"}
    frames = {
        name: Transform(parent, name, pose(*rng.normal(0, 0.2, (2, 3))), 1e-8 * np.eye(6))
        for name, parent in parents.items()
    }
    before = robot(
        ARM.replace('"base"', '"foot"'), DRIVER, joint("camera_link", "camera_ir_optical")
    )
    after = export_result(Result("cell", frames), into=before)
    for name, item in frames.items():
        assert_allclose(placed(after, item.parent, name), item.matrix, atol=1e-9)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"into": robot(ARM), "rename": {"flange": "ee"}}, "--rename ee=LINK; the links are world"),
        ({"into": robot(ARM), "rename": {"target": "tip"}}, "to_flange move"),
        ({"into": "<robot"}, "not well-formed"),
        ({"into": "<robot/>"}, "no link of the URDF"),
        ({}, "holds no URDF"),
        ({"to": "ur", "rename": {"camera": "eye"}}, "a frame to rename"),
        ({"to": "ur", "rename": {"sensor": "target"}}, "two frames would be named"),
        ({"to": "ur", "rename": {"sensor": ""}}, "no tf frame's name"),
        ({"to": "launch", "attach": "camera_link"}, "give the driver's frames"),
        ({"into": robot(ARM, DRIVER), "rename": NAMES, "attach": "flange"}, "part of the sensor"),
        ({"to": "camera"}, "has no lens"),
    ],
)
def test_what_cannot_be_exported_is_refused_with_its_cause(options, cause):
    with pytest.raises(CalibrationError, match=cause):
        export_result(hand_eye(), **options)


def test_default_names_are_warned_of_until_they_are_confirmed(capsys, tmp_path):
    save_result(hand_eye(), tmp_path / "it.json")
    arguments = ["export", tmp_path / "it.json", "--to", "launch"]
    assert "90° or 120° from 'tool0'" in command(capsys, *arguments)[2]
    assert "90° or 120° from 'tool0'" in command(capsys, *arguments, "--to", "ur")[2]
    names = ["flange=flange", "base=base_link", "sensor=eye", "target=board"]
    assert command(capsys, *arguments, *(f"--rename={name}" for name in names))[2] == ""


@pytest.fixture(scope="module")
def together():
    cell = FlawedCell(replace(SCENARIOS["nominal URDF"], focal=0.01), 0)
    seen = cell.record()
    result = calibrate_from_corners(
        None,
        seen.corners,
        "eye-in-hand",
        target=BOARD.spec,
        camera=LENS.fields(),
        fit_intrinsics=True,
        free="geometry",
        **cell.joints(seen),
    )
    return cell, result


def test_what_was_fitted_together_is_exported_together(capsys, tmp_path, together):
    cell, result = together
    save_result(result, tmp_path / "it.json")
    flange = cell.robot.flange
    own = cell.robot.urdf.replace("</robot>", joint(flange, "gripper") + "</robot>")
    (tmp_path / "robot.urdf").write_text(own)
    arguments = ["export", tmp_path / "it.json", "--into", tmp_path / "robot.urdf"]
    arguments += ["--camera-out", tmp_path / "lens.yaml", "--urdf-out", tmp_path / "new.urdf"]
    assert "--image-size" in command(capsys, *arguments)[2]
    assert not (tmp_path / "new.urdf").exists()
    assert command(capsys, *arguments, "--image-size", "1280x720")[0] == 0

    text, stations = (tmp_path / "new.urdf").read_text(), cell.stations(5)
    lens = yaml.safe_load((tmp_path / "lens.yaml").read_text())
    assert (lens["image_width"], "gripper" in text) == (1280, True)
    assert lens["camera_matrix"]["data"][0] == pytest.approx(cell.lens.intrinsics[0], abs=2)
    # The file alone predicts what the real camera sees, and the nominal arm with TOOL does not.
    truth = cell.sees(cell.arm.flange(stations))[:, :3, 3]
    alone = export_result(replace(result, details={}), into=own)

    def miss(urdf):
        values = [dict(zip(cell.robot.chain.names, row, strict=True)) for row in stations]
        views = [placed(urdf, "sensor", "target", each)[:3, 3] for each in values]
        return np.linalg.norm(views - truth, axis=1).mean()

    assert miss(text) < min(0.0006, miss(alone) / 3)


@pytest.mark.parametrize("to", ["urdf", "launch", "easy-handeye2", "kuka", "ur"])
def test_every_other_export_says_what_it_holds_only_with(together, to):
    first, second = export_result(together[1], to).splitlines()[:2]
    assert ("only with the corrected model" in first, "only with the lens" in second) == (
        True,
        True,
    )


def test_a_prefix_on_tf_stays_out_of_the_urdf_and_keeps_no_correction_out(together):
    cell, result = together
    prefixed = with_tf_prefix(result, "left/", [cell.robot.base, cell.robot.flange])
    assert f"left/{cell.robot.flange}" in export_result(prefixed, "launch")
    assert export_result(prefixed, into=cell.robot.urdf) == export_result(result)
    unexplained = replace(prefixed, details=result.details)
    with pytest.raises(CalibrationError, match="hang on no link of the corrected arm"):
        export_result(unexplained, rename={f"left/{cell.robot.flange}": cell.robot.flange})


def test_a_correction_is_not_put_on_another_arm(together):
    cell, result = together
    other = cell.robot.urdf.replace('<origin xyz="0 ', '<origin xyz="0.001 ')
    with pytest.raises(CalibrationError, match="not the arm that was calibrated"):
        export_result(result, into=other)
