"""The buttons that a finding's words become."""

import pytest

from calib_ros import calibrate_hand_eye
from calib_ros.nodes.console.fixes import for_finding, in_words, named_in
from support import inv, pose, scene

OFFERED = ("mount", "fit_scale", "free")
TRUTH = scene(count=12)


@pytest.mark.parametrize(
    "spoil",
    [inv, lambda poses: pose(positions=999 * poses[:, :3, 3]) @ poses],
    ids=["inverted", "in millimetres"],
)
def test_one_of_a_findings_buttons_gives_the_answer_of_the_sound_samples(spoil):
    robot, sensor, mount = TRUTH.inputs
    result, sound = (calibrate_hand_eye(robot, seen, mount) for seen in (spoil(sensor), sensor))
    (finding,) = [item for item in result.findings if item.blocking]
    assert "--" not in in_words(finding.message)
    mended = [
        calibrate_hand_eye(robot, spoil(sensor), **{"mount": mount, **fix.options}, fixes=fix.added)
        for fix in for_finding(finding, result, list(range(12)), OFFERED)
    ]
    assert any(item.tool.matrix == pytest.approx(sound.tool.matrix, abs=1e-5) for item in mended)


def test_a_sample_that_was_set_aside_is_dropped_by_its_id():
    robot, sensor, mount = TRUTH.inputs
    sensor = sensor.copy()
    sensor[4, :3, 3] += 0.05
    result = calibrate_hand_eye(robot, sensor, mount)
    (finding,) = [item for item in result.findings if item.code == "outliers"]
    assert for_finding(finding, result, list(range(100, 112)), OFFERED)[-1].drop == (104,)


def test_flags_that_belong_together_make_one_button():
    text = (
        "Solve again with --fix a=0.5 --fix b (fixes=['a=0.5', 'b']) and --fit-scale (fit_scale=True), "
        "or with --mount eye-to-hand without the fix 'c', or with --fit-intrinsics."
    )
    first, second = named_in(text, OFFERED)
    assert (first.added, first.options) == (("a=0.5", "b"), {"fit_scale": True})
    assert (second.removed, second.options) == (("c",), {"mount": "eye-to-hand"})
