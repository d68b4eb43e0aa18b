"""The terminal, the history, the monitor, and the other kinds live."""

import re
import subprocess
import sys

import numpy as np
import pytest
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from geometry_msgs.msg import PointStamped, PoseStamped
from numpy.testing import assert_allclose
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import CompressedImage, Image
from tf2_msgs.msg import TFMessage

from bags import START, record_scene, recorder
from calib_ros import action, calibrate_hand_eye, export_result, srv
from calib_ros.files.bags.bag import Bag
from calib_ros.files.results import from_json, to_json
from calib_ros.nodes.common.convert import to_poses, to_time
from cell import COLLECTOR, LATCHED, Player, StaticTree, held, matrix
from support import ROOT, inv, pose, scene, solved

TRUTH = scene(count=20)
RESULT = calibrate_hand_eye(*TRUTH.inputs)


def test_an_operator_takes_undoes_solves_and_applies_from_the_terminal(sandbox):
    for node in ("collector", "solver", "frames"):
        sandbox.start(node, **COLLECTOR, mount=TRUTH.mount)
    player, log = Player(sandbox), sandbox.folder / "terminal.txt"
    held(sandbox)
    with (
        log.open("w") as output,
        subprocess.Popen(
            [sys.executable, "-m", "calib_ros.cli", "attach"],
            stdin=subprocess.PIPE,
            stdout=output,
            stderr=output,
            env=sandbox.environment,
            text=True,
            bufsize=1,
        ) as terminal,
    ):
        for index, line in enumerate(
            ["take", "", "t", "take", "take", "take", "undo", "solve", "apply camera"]
        ):
            player.robot, player.sensor = TRUTH.robot[index], TRUTH.sensor[index]
            sandbox.wait(
                lambda index=index: (
                    log.read_text().count("> ") - log.read_text().count("-> ") > index
                ),
                "the prompt",
            )
            player.settle()
            terminal.stdin.write(line + "\n")
            sandbox.wait(
                lambda index=index: (
                    log.read_text().count("> ") - log.read_text().count("-> ") > index + 1
                ),
                "the answer",
            )
    assert terminal.returncode == 0
    assert re.search(
        r"\[6 samples\] Usable: .*TOOL is known to ± .*\nNext: In the axes of 'flange'.*\n> dropped 1",
        log.read_text(),
    )
    StaticTree(sandbox).expect(calibrate_hand_eye(TRUTH.robot[:5], TRUTH.sensor[:5], TRUTH.mount))


def test_results_are_listed_compared_and_rolled_back(sandbox):
    sandbox.start("frames")
    other, tree = calibrate_hand_eye(*scene(tool=pose()).inputs), StaticTree(sandbox)
    assert "no calibration" in sandbox.call(srv.RollBack, "roll_back").message
    for result in (RESULT, other):
        report = sandbox.call(srv.ApplyCalibration, "apply", json=to_json(result)).report
    assert "BEYOND the error bars" in (sandbox.folder / report).read_text()
    assert not sandbox.call(srv.CompareCalibrations, "compare", first=1, second=2).agree
    assert sandbox.call(srv.RollBack, "roll_back").success
    tree.expect(RESULT)
    listed = sandbox.call(srv.ListCalibrations, "list")
    assert (list(listed.numbers), list(listed.in_force)) == ([1, 2, 3], [False, False, True])
    assert_allclose(
        matrix(sandbox.call(srv.GetCalibration, "get", number=2).calibration.transforms[0].pose),
        other.tool.matrix,
        atol=1e-12,
    )


def test_an_easy_handeye2_file_is_published_as_it_is(sandbox):
    fixed = calibrate_hand_eye(*scene("eye-to-hand").inputs)
    (sandbox.folder / "it.calib").write_text(export_result(fixed, "easy-handeye2"))
    sandbox.start("frames", file=str(sandbox.folder / "it.calib"), listen_time=0.1)
    player = Player(sandbox)
    player.robot = player.sensor = pose()
    tree = StaticTree(sandbox)
    assert sandbox.wait(lambda: tree.links, "tf")["sensor"][0] == "base"
    assert tree.shows("sensor", "base", fixed.base.matrix)


def test_the_monitor_notices_a_bump_on_diagnostics_and_by_service(sandbox):
    for node in ("frames", "monitor"):
        sandbox.start(node, **COLLECTOR, period=0.1)
    player, statuses, bump = Player(sandbox), [], pose([0.02, 0, 0], [0.003, 0, 0])
    sandbox.node.create_subscription(
        DiagnosticArray, "/diagnostics", lambda message: statuses.extend(message.status), 10
    )

    def until(level, samples=None):
        statuses.clear()
        return sandbox.wait(
            lambda: next(
                (
                    s
                    for s in statuses
                    if s.level == level and (not samples or s.values[0].value == str(samples))
                ),
                None,
            ),
            f"level {level}",
        )

    assert sandbox.call(srv.ApplyCalibration, "apply", json=to_json(RESULT)).success
    until(DiagnosticStatus.STALE)
    fresh = scene(count=4, seed=1)
    for count, (player.robot, player.sensor) in enumerate(
        zip(fresh.robot, fresh.sensor, strict=True), 1
    ):
        until(DiagnosticStatus.OK, count)
    assert sandbox.call(srv.CheckCalibration, "check").success
    checked = sandbox.call(
        srv.CheckCalibration,
        "check",
        flange_poses=to_poses(fresh.robot),
        sensor_poses=to_poses(bump @ fresh.sensor),
    )
    assert (checked.drifted, checked.suspect) == (True, "tool")
    for player.robot, player.sensor in zip(fresh.robot, bump @ fresh.sensor, strict=True):
        statuses.clear()
        sandbox.wait(lambda: len(statuses) > 4, "verdicts")
    until(DiagnosticStatus.ERROR)
    sandbox.wait(lambda: "More likely the tool" in statuses[-1].message, "the suspect")


def test_a_tip_is_collected_with_no_sensor_and_published(sandbox):
    for node in ("collector", "solver", "frames"):
        sandbox.start(node, **COLLECTOR | {"sensor_topic": ""}, kind="tcp")
    player, tip = Player(sandbox), pose(positions=[0.01, 0.02, 0.2])
    for player.robot in pose(
        np.random.default_rng(0).uniform(-0.7, 0.7, (5, 3)), [0.5, 0, 0]
    ) @ inv(tip):
        player.settle()
        assert sandbox.call(srv.TakeSample, "take_sample").success
    assert sandbox.finish(
        sandbox.begin(action.Calibrate, "calibrate", options="{tool_frame: tip}")
    ).success
    tree = StaticTree(sandbox)
    sandbox.wait(lambda: tree.shows("flange", "tip", tip), "the tip on tf")


def test_a_region_is_mapped_stored_and_compensated_for_after_a_restart(sandbox):
    frames = [
        sandbox.start(node, **COLLECTOR, kind="compensation")
        for node in ("collector", "solver", "frames")
    ][-1]
    nominal = pose([np.pi, 0, 0], [[x, y, 0.1] for x in (0.3, 0.4, 0.5) for y in (0, 0.1)])
    seen = (
        inv(pose([np.pi, 0, 0], nominal[:, :3, 3] * (1.002, 1, 1))) @ nominal
    )  # The robot overshoots in x.
    assert (
        Player(sandbox, PointStamped)
        .run(action.Calibrate, "calibrate", nominal, seen, options="{region: board}")
        .success
    )
    sandbox.stop(frames)
    sandbox.start("frames")
    response = sandbox.call(
        srv.Compensate,
        "compensate",
        region="board",
        targets=to_poses(pose(positions=[[0.4008, 0.05, 0.1], [0.9, 0, 0.1]])),
    )
    assert (response.success, list(response.outside)) == (False, [False, True])
    assert_allclose(matrix(response.targets[0])[:3, 3], [0.4, 0.05, 0.1], atol=1e-8)


def test_the_planners_client_in_the_manual_runs(sandbox):
    sandbox.start("solver")
    code = re.search(
        r"```python\n(import rclpy.*?)```", (ROOT / "docs/parts.md").read_text(), re.S
    )[1]
    process = sandbox.spawn("planner", [sys.executable, "-c", code])
    assert process.wait(timeout=60) == 0, sandbox.log(process)
    assert "0.5010 0.1020" in sandbox.log(process)


def test_a_bag_replayed_on_its_own_clock_gives_the_commands_result_even_if_joined_late(
    sandbox, capsys
):
    truth = scene(count=8)
    with recorder(sandbox.folder / "it") as bag:
        record_scene(bag, truth)
    expected = solved(
        capsys,
        "hand-eye",
        sandbox.folder / "it",
        "--mount",
        truth.mount,
        "--flange-frame",
        "flange",
    )
    for node in ("collector", "solver"):
        sandbox.start(
            node, **COLLECTOR | {"settle_time": 0.3}, mount=truth.mount, use_sim_time=True
        )
    kinds = {"/tf": TFMessage, "/tf_static": TFMessage, "/seen": PoseStamped}
    publishers = {
        topic: sandbox.node.create_publisher(kind, topic, LATCHED if "static" in topic else 100)
        for topic, kind in kinds.items()
    }
    with Bag(sandbox.folder / "it") as bag:
        messages = list(bag.messages(kinds))
    clock, sent = sandbox.node.create_publisher(Clock, "/clock", 10), [len(messages) // 2]

    def play():
        """In a loop, from the middle, so that the clock jumps back in the run."""
        index = sent[0] % len(messages)
        clock.publish(Clock(clock=to_time(int((START + 0.03 * index) * 1e9))))
        publishers[messages[index][0]].publish(messages[index][2])
        sent[0] += 1

    held(sandbox)
    publishers["/tf_static"].publish(messages[0][2])
    handle = sandbox.begin(action.Calibrate, "calibrate", count=8, solve_only=True)
    sandbox.node.create_timer(0.015, play)
    outcome = sandbox.finish(handle)
    assert outcome.success, outcome.message
    assert_allclose(
        from_json(outcome.calibration.json, "it").tool.matrix, expected.tool.matrix, atol=1e-7
    )


def test_the_detector_reads_compressed_images_with_a_camera_file_and_draws_what_it_found(sandbox):
    cv2 = pytest.importorskip("cv2")
    from calib_ros.sim.camera import CAMERA, TARGET, Renderer

    view = pose([0.2, 0.1, 0], [-0.1, -0.1, 0.5])
    lens = (
        f"camera_matrix: {{data: [600, 0, 322, 0, 602, 238, 0, 0, 1]}}\ndistortion_coefficients: "
        f"{{data: {CAMERA.distortion.tolist()}}}"
    )
    (sandbox.folder / "camera.yaml").write_text(lens)
    sandbox.start(
        "detector",
        target=TARGET.spec,
        image_topic="/camera/image/compressed",
        camera=str(sandbox.folder / "camera.yaml"),
    )
    data = cv2.imencode(".png", Renderer(TARGET, CAMERA).render(view, np.random.default_rng(0)))[
        1
    ].tobytes()
    camera = sandbox.node.create_publisher(CompressedImage, "/camera/image/compressed", 10)
    poses = []
    pictures = []
    sandbox.node.create_timer(
        0.3,
        lambda: [
            camera.publish(CompressedImage(format="png", data=part)) for part in (data[:50], data)
        ],
    )
    sandbox.node.create_subscription(PoseStamped, "target_pose", poses.append, 10)
    sandbox.node.create_subscription(Image, "debug_image", pictures.append, 10)
    sandbox.wait(lambda: poses and pictures, "a detection")
    assert_allclose(matrix(poses[0].pose), view, atol=0.003)
    picture = np.reshape(pictures[0].data, (480, 640, 3))
    assert (picture[..., 0] != picture[..., 2]).sum() > 500
