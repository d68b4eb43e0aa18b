import json
from dataclasses import replace

import numpy as np
import pytest

from calib_ros import CalibrationError
from calib_ros.capture.arm import arm_of
from calib_ros.capture.kinds import KINDS
from calib_ros.capture.robot import RobotState
from calib_ros.capture.sample import Reading, Sample
from calib_ros.capture.setup import Setup
from calib_ros.files.journal import Journal
from calib_ros.sim import puma
from support import ROOT

CHAIN = puma.chain()
SETUP = Setup(CHAIN.base, CHAIN.tip, puma.urdf())
STATE = RobotState(CHAIN.pose(puma.HOME), dict(zip(CHAIN.names, puma.HOME, strict=True)))


def test_a_released_journals_samples_go_on_without_the_joints_that_they_lack(tmp_path):
    text = (ROOT / "test/formats/samples-1.jsonl").read_text()
    (tmp_path / "samples.jsonl").write_text(text)
    samples, warning = Journal(tmp_path / "samples.jsonl", json.loads(text.split("\n")[0])).load()
    use = arm_of([*(sample.robot for sample in samples.values()), STATE], SETUP)
    assert (warning, use.arguments) == ("", {})
    assert use.note == "the joints are left out, since 1 of 2 poses have no values for them"
    with pytest.raises(CalibrationError, match="free=offsets needs the joints"):
        use.require("offsets")


@pytest.mark.parametrize(
    ("fix", "is_used"),
    [
        ("invert-sensor", True),
        ("drop-robot=0", True),
        ("joint=robot_elbow-negated", True),
        ("invert-robot", False),
    ],
)
def test_only_a_fix_that_changes_the_robots_poses_leaves_the_joints_out(fix, is_used):
    use = arm_of([STATE], replace(SETUP, fixes=[fix]))
    assert np.array_equal(use.arguments.get("joint_values"), [puma.HOME]) == is_used
    assert bool(use.note) != is_used


def test_contacts_joints_go_by_their_names_and_a_missing_one_is_named():
    def contacts(*joints):
        samples = [Sample(RobotState(np.eye(4), each), Reading(1)) for each in joints]
        return KINDS["planes"].arguments(samples, SETUP)

    given = contacts({"b": 2.0, "a": 1.0}, {"a": 3.0, "b": 4.0})
    assert (given["joint_names"], given["joint_values"].tolist()) == (["a", "b"], [[1, 2], [3, 4]])
    with pytest.raises(CalibrationError, match="lacks the joint 'b'"):
        contacts({"a": 1.0}, {"a": 3.0, "b": 4.0})
