"""The form in which the page edits a cell."""

import pytest
from geometry_msgs.msg import PointStamped, PoseStamped
from sensor_msgs.msg import Image
from std_msgs.msg import Header

from calib_ros import CalibrationError
from calib_ros.files.cells import read_cell_setting
from calib_ros.nodes.collector import Parameters
from calib_ros.nodes.console.cell_form import CellForm
from calib_ros.nodes.console.cell_sources import CellSources
from calib_ros.nodes.doctor.survey import Survey, Topic

GIVEN = """
frames:
  wrist: {parent: flange, topic: /wrist, target: board}
  top: {parent: base, tf: {board: "tag:1"}}
  board: {parent: base, known: {z: 0mm}}
  sticker: board
"""


@pytest.mark.parametrize("name", ["plate", "on", "007", "a:{b}#'"])
def test_a_new_name_is_followed_everywhere_and_stays_text(name):
    form = CellForm(GIVEN)
    form.change("board", "name", name)
    plan = read_cell_setting(form.text())
    assert plan.on == {"wrist": "flange", "top": "base", name: "base", "sticker": name}
    assert (plan.usual_targets, plan.tf_frames) == ({"wrist": name}, {"top": {name: "tag:1"}})
    assert plan.known == {name: {"z": 0.0}}


def test_what_was_on_a_removed_frame_must_be_placed_anew():
    form = CellForm(GIVEN)
    assert form.lack() == ""
    form.remove("board")
    assert form.lack() == "Choose what carries 'sticker'."
    assert read_cell_setting(form.text()).usual_targets == {}


@pytest.mark.parametrize(
    ("edit", "refusal"),
    [
        (("wrist", "camera", "/etc/passwd"), "the key must be one of"),
        (("wrist", "name", "top"), "'top' is taken"),
        (("wrist", "name", "base"), "'base' is taken"),
        (("wrist", "target", "top"), "must be one of board, sticker"),
        (("elbow", "parent", "base"), "must be one of wrist, top"),
    ],
)
def test_an_edit_names_no_file_and_no_unknown_frame(edit, refusal):
    with pytest.raises(CalibrationError, match=refusal):
        CellForm(GIVEN).change(*edit)


def test_a_cell_in_a_file_is_not_edited():
    with pytest.raises(CalibrationError, match="edit it there"):
        CellForm("~/cell.yaml")


def heard(name, message):
    kind = type(message)
    return Topic(
        name,
        [f"{kind.__module__.split('.')[0]}/msg/{kind.__name__}"],
        True,
        False,
        messages=[message],
    )


def test_sensors_are_added_with_targets_of_their_own_and_the_robots_pose_is_not_offered():
    topics = [
        heard("/a/image_raw", Image(header=Header(frame_id="camera"))),
        heard("/b/image_raw", Image(header=Header(frame_id="camera"))),
        heard("/tracker", PointStamped(header=Header(frame_id="tracker"))),
        heard("/tcp_pose", PoseStamped(header=Header(frame_id="base_link"))),
    ]
    form = CellForm("", ["base_link", "tool0"])
    sources = CellSources(form, Survey(1.0, {t.name: t for t in topics}), "/calib", Parameters())
    assert "/tcp_pose" not in dict(sources.described()["unused"])
    sources.add_sensor("/a/image_raw")
    sources.add_sensor("/tracker")
    assert (list(form.targets), form.frames["tracker"]["target"]) == (["board", "target"], "target")
    with pytest.raises(CalibrationError, match="give each camera a frame_id of its own"):
        sources.add_sensor("/b/image_raw")
    with pytest.raises(CalibrationError, match="'tool0' is taken"):
        form.change("target", "name", "tool0")
