import numpy as np
import pytest

from calib_ros import CalibrationError, calibrate_hand_eye, check_hand_eye, save_result
from support import MOUNTS, RECORDINGS, codes, command, pose, recording, scene

BUMP = pose(np.radians([0.6, -0.8, 0]), [0.002, 0.001, -0.002])  # 3 mm and 1°.


def bumped(sensor, mount, suspect):
    return BUMP @ sensor if (suspect == "tool") == (mount == "eye-in-hand") else sensor @ BUMP


def test_a_sound_cell_fails_no_more_often_than_stated():
    alarms = 0
    for seed in range(20):
        truth = scene(MOUNTS[seed % 2], 20, seed)
        stored = calibrate_hand_eye(truth.robot[:15], truth.sensor[:15], truth.mount)
        fresh = truth.robot[15:], truth.sensor[15:]
        alarms += not check_hand_eye(stored, *fresh, false_alarm=0.1).usable
    assert alarms <= 2


@pytest.mark.parametrize("mount", MOUNTS)
@pytest.mark.parametrize("suspect", ["tool", "world"])
def test_a_bump_is_caught_and_blamed_on_what_moved(mount, suspect):
    for seed in range(2):
        truth = scene(mount, 25, seed)
        stored = calibrate_hand_eye(truth.robot[:20], truth.sensor[:20], mount)
        checked = check_hand_eye(
            stored, truth.robot[20:], bumped(truth.sensor[20:], mount, suspect)
        )
        assert (checked.usable, checked.details["suspect"]) == (False, suspect)
        assert checked.estimates["turn"].value == pytest.approx(np.radians(1), abs=0.005)


def test_a_real_cameras_bump_is_blamed_on_it():
    robot, sensor, mount = recording("rosi-circles.eye-in-hand")
    stored = calibrate_hand_eye(robot[::2], sensor[::2], mount)
    assert check_hand_eye(stored, robot[1::2], BUMP @ sensor[1::2]).details == {"suspect": "tool"}


def test_one_false_detection_is_no_drift_and_one_sample_blames_nothing():
    truth = scene(count=25)
    stored = calibrate_hand_eye(truth.robot[:20], truth.sensor[:20], truth.mount)
    assert check_hand_eye(stored, truth.robot[20:21], BUMP @ truth.sensor[20:21]).details == {
        "suspect": "unclear"
    }
    truth.sensor[22] = truth.sensor[22] @ pose([0.5, 0, 0])
    assert codes(check_hand_eye(stored, truth.robot[20:], truth.sensor[20:])) == ["no-drift"]


def test_positions_alone_can_be_checked():
    truth = scene(count=30)
    stored = calibrate_hand_eye(truth.robot[:22], truth.sensor[:22, :3, 3], truth.mount)
    assert check_hand_eye(stored, truth.robot[22:], truth.sensor[22:, :3, 3]).usable
    assert not check_hand_eye(stored, truth.robot[22:], (BUMP @ truth.sensor[22:])[:, :3, 3]).usable


@pytest.mark.parametrize("name", RECORDINGS)
def test_a_real_recordings_untouched_half_passes(name):
    robot, sensor, mount = recording(name)
    rows = np.arange(len(robot))
    for half in (rows % 2 == 0, rows >= len(rows) // 2):
        stored = calibrate_hand_eye(robot[half], sensor[half], mount)
        fresh = robot[~half], sensor[~half]
        assert check_hand_eye(stored, *fresh).usable
        if not name.startswith("franka"):  # Six samples are too few for its noise.
            assert not check_hand_eye(stored, fresh[0], BUMP @ fresh[1]).usable


def test_the_command_exits_with_1_on_drift(capsys, tmp_path):
    save_result(calibrate_hand_eye(*scene().inputs), tmp_path / "it.json")
    fresh = scene(count=5, seed=1)
    assert command(capsys, "check", tmp_path / "it.json", fresh.csv(tmp_path / "fresh.csv"))[0] == 0
    fresh.sensor = BUMP @ fresh.sensor
    status, text, _ = command(
        capsys,
        "check",
        tmp_path / "it.json",
        fresh.csv(tmp_path / "fresh.csv"),
        "--report",
        tmp_path / "it.html",
    )
    assert (status, "'sensor' has moved on the flange" in " ".join(text.split())) == (1, True)
    assert "has moved" in (tmp_path / "it.html").read_text()


def test_an_unusable_result_cannot_be_checked():
    truth = scene(turns=(0, 0, 1))
    with pytest.raises(CalibrationError, match="only a usable result"):
        check_hand_eye(calibrate_hand_eye(*truth.inputs), truth.robot, truth.sensor)


def test_fresh_samples_in_another_unit_are_not_called_a_knock():
    truth, fresh = scene(), scene(count=5, seed=1)
    truth.sensor[:, :3, 3] *= 1000
    stored = calibrate_hand_eye(*truth.inputs, fixes=["scale-sensor=0.001"])
    checked = check_hand_eye(stored, fresh.robot, fresh.sensor)
    text = checked.findings[0].message
    assert (checked.usable, "have the units" in text, "Fasten" in text) == (False, True, False)
    assert "applied to them too: scale-sensor=0.001" in text
