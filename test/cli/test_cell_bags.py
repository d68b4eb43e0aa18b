"""Several sensors in one bag."""

import numpy as np
import pytest

from bags import recorder, stations
from calib_ros.geometry import se3
from calib_ros.geometry.urdf import read_chain
from calib_ros.sim import arms, puma
from calib_ros.sim.scenes import SCENES
from support import command, solved

ROBOT = arms.UR5E
ELBOW = [joint.child for joint in ROBOT.chain.joints if joint.kind != "fixed"][2]
FLAGS = ["--topic", "wrist=/wrist", "elbow=/elbow", "--flange-frame", ROBOT.flange]
FLAGS += ["--on", "wrist=flange", f"elbow={ELBOW}", "board=base"]


def record(path, values, times):
    steps = np.random.default_rng(0).normal(0, [0.1] * 3 + [1.0] * 3, (3, 6))
    truth = dict(zip(("wrist", "elbow", "board"), se3.perturb(np.eye(4), steps), strict=True))
    elbows = read_chain(ROBOT.urdf, ROBOT.base, ELBOW).pose(values[:, :3])
    links = {"wrist": ROBOT.chain.pose(values), "elbow": elbows}
    with recorder(path) as bag:
        bag.text(times[0][1], "/robot_description", ROBOT.urdf)
        for index, seconds in times:
            bag.joints(seconds, ROBOT.chain.names, values[index])
            for name, poses in links.items():
                pose = bag.placed(se3.inverse(poses[index] @ truth[name]) @ truth["board"])
                message = bag.make("geometry_msgs/PoseStamped", bag.header(seconds, name), pose)
                bag.write(f"/{name}", seconds, message)
    return truth


@pytest.mark.parametrize("rests", [True, False])
def test_sensors_on_two_links_are_read_from_one_bag(tmp_path, capsys, rests):
    values, times = ROBOT.home + np.random.default_rng(1).normal(0, 0.4, (8, 6)), stations(8)
    if not rests:
        values = ROBOT.home + 0.4 * np.sin(np.arange(80)[:, None] * np.linspace(0.05, 0.15, 6))
        times = [(tick, seconds) for tick, (_, seconds) in enumerate(times)]
    truth = record(tmp_path / "bag", values, times)
    result = solved(capsys, "cell", tmp_path / "bag", *FLAGS)
    assert (len(result.residuals.m) == 16) == rests
    for name, pose in truth.items():
        assert np.allclose(result.transforms[name].matrix, pose, atol=1e-6)


def test_a_bag_without_a_sensors_topic_lists_those_that_it_has(tmp_path, capsys):
    record(tmp_path / "bag", np.tile(ROBOT.home, (2, 1)), stations(2))
    status, _, errors = command(capsys, "cell", tmp_path / "bag", *FLAGS, "--topic", "top=/top")
    assert status == 2
    assert "the candidates are: /elbow, /wrist" in errors


def test_a_cameras_images_are_searched_for_the_board_and_overrule_their_topics_name(
    tmp_path, capsys
):
    from calib_ros.sim.camera import TARGET

    rng = np.random.default_rng(0)
    staged = SCENES["images"](rng)
    flanges = puma.chain().pose(staged.stations[:6])
    images = [staged.read(flange, rng) for flange in flanges]
    with recorder(tmp_path / "bag") as bag:
        for tick, (index, seconds) in enumerate(stations(6)):
            bag.tf(seconds, ("base", "flange", flanges[index]))
            if tick % 10 == 8:
                bag.camera(seconds, *staged.camera.intrinsics, staged.camera.distortion)
                bag.image(seconds, images[index], "/camera/image_rect")
    flags = ["--topic", "sensor=/camera/image_rect", "--on", "sensor=flange", "board=base"]
    flags += ["--report", tmp_path / "it.html"]
    result = solved(capsys, "cell", tmp_path / "bag", *flags, "--board", TARGET.spec)
    assert (tmp_path / "it.html").read_text(encoding="utf-8").count("<image ") == 6
    assert se3.distance(result.transforms["sensor"].matrix, staged.truths["tool"])[0] < 2e-3
    assert np.allclose(result.settings["cameras"]["sensor"]["distortion"], staged.camera.distortion)
