import numpy as np
import pytest
from action_msgs.msg import GoalStatus
from geometry_msgs.msg import PointStamped, PoseStamped, PoseWithCovarianceStamped, TransformStamped
from numpy.testing import assert_allclose
from rcl_interfaces.srv import DescribeParameters, ListParameters

from calib_ros import action, msg, srv
from calib_ros.nodes.sim_cell.demo import CONFIG
from calib_ros.sim import puma
from cell import COLLECTOR, COVARIANCE, Player, held, matrix
from support import scene

TRUTH = scene(count=6)


@pytest.mark.parametrize("kind", [PoseWithCovarianceStamped, TransformStamped, PointStamped, None])
def test_every_kind_of_reading_is_collected_and_solved(sandbox, kind):
    source = (
        {} if kind else {"sensor_topic": "", "sensor_frame": "sensor", "target_frame": "target"}
    )
    sandbox.start("collector", **COLLECTOR | source, mount=TRUTH.mount)
    sandbox.start("solver")
    outcome = Player(sandbox, kind).run(
        action.Calibrate, "calibrate", TRUTH.robot, TRUTH.sensor, solve_only=True
    )
    assert outcome.success, outcome.message
    assert_allclose(matrix(outcome.calibration.transforms[0].pose), TRUTH.tool, atol=0.01)
    assert ('"covariances"' in outcome.calibration.json) == (kind is PoseWithCovarianceStamped)
    for sample, robot, sensor in zip(held(sandbox), TRUTH.robot, TRUTH.sensor, strict=True):
        assert sample.reading == (msg.Sample.POSITION if kind is PointStamped else msg.Sample.POSE)
        assert list(sample.covariance) == list(COVARIANCE.ravel()) * (
            kind is PoseWithCovarianceStamped
        )
        assert_allclose(matrix(sample.flange_pose), robot, atol=1e-9)
        assert_allclose(matrix(sample.sensor_pose)[:3, 3], sensor[:3, 3], atol=1e-9)


def test_joint_states_serve_with_a_urdf_file(sandbox):
    (sandbox.folder / "puma.urdf").write_text(puma.urdf())
    sandbox.start("sim_cell", CONFIG)
    sandbox.start(
        "collector",
        CONFIG,
        store=str(sandbox.folder),
        urdf=str(sandbox.folder / "puma.urdf"),
        robot_description_topic="silent",
    )
    assert sandbox.finish(sandbox.begin(action.Collect, "collect", count=2)).success
    for sample in held(sandbox):
        assert tuple(sample.joint_names) == puma.chain().names
        assert_allclose(
            matrix(sample.flange_pose),
            puma.chain().pose(np.array(sample.joint_values)),
            atol=1e-9,
        )


def test_samples_are_taken_on_request_listed_dropped_and_kept_on_cancel(sandbox):
    sandbox.start("collector", **COLLECTOR)
    player, running = Player(sandbox), []
    handle = sandbox.begin(action.Collect, "collect", running.append, manual=True)
    sandbox.wait(lambda: running, "feedback")
    for index in range(4):
        player.robot, player.sensor = TRUTH.robot[index], TRUTH.sensor[index]
        player.settle()
        taken = sandbox.call(srv.TakeSample, "take_sample", label=f"<{index}>")
        assert (taken.success, taken.count, taken.sample.label) == (True, index + 1, f"<{index}>")

    second = sandbox.finish(sandbox.begin(action.Calibrate, "calibrate"))
    assert not second.success
    assert "another goal is running" in second.message
    handle.cancel_goal_async()
    future = handle.get_result_async()
    sandbox.wait(future.done, "the cancel")
    assert (future.result().status, future.result().result.count) == (GoalStatus.STATUS_CANCELED, 4)

    assert (
        "no sample has the id 9"
        in sandbox.call(srv.DropSamples, "drop_samples", ids=[2, 9]).message
    )
    assert sandbox.call(srv.DropSamples, "drop_samples", ids=[2], last=True).count == 2
    assert [sample.id for sample in held(sandbox)] == [1, 3]
    assert sandbox.call(srv.DropSamples, "drop_samples", all=True).count == 0


def test_a_sample_is_of_the_present_pose_though_older_readings_piled_up(sandbox):
    sandbox.start("collector", **COLLECTOR, mount=TRUTH.mount)
    player = Player(sandbox)
    player.run(action.Collect, "collect", TRUTH.robot[:5], TRUTH.sensor[:5])
    sandbox.send(srv.SuggestPoses, "suggest_poses", count=100)  # It keeps the collector busy.
    player.settle()
    player.robot, player.sensor = TRUTH.robot[5], TRUTH.sensor[5]
    player.settle()
    taken = sandbox.call(srv.TakeSample, "take_sample").sample
    assert_allclose(matrix(taken.flange_pose), TRUTH.robot[5], atol=1e-9)


def test_each_fault_ends_the_goal_with_its_cause(sandbox):
    sandbox.start("collector", **COLLECTOR | {"fault_timeout": 1.0}, mount=TRUTH.mount)

    def fails_with(cause, kind=action.Collect, **goal):
        """The first goals may still meet an earlier fault, while DDS connects."""
        for _ in range(6):
            outcome = sandbox.finish(sandbox.begin(kind, kind.__name__.lower(), count=5, **goal))
            assert not outcome.success
            if cause in outcome.message:
                return
        raise AssertionError(outcome.message)

    fails_with("nothing offers /calib/solve_axyb", action.Calibrate)
    fails_with("no option 'fit_scales'", action.Calibrate, options="{fit_scales: true}")
    fails_with("must be of type boolean", action.Calibrate, options="{fit_scale: 3}")
    fails_with("cannot name a calibration", action.Calibrate, name="../escape")
    fails_with("nothing publishes on /seen")
    player = Player(sandbox, PoseStamped)
    fails_with("no reading has arrived on /seen")
    player.sensor = TRUTH.sensor[0]
    fails_with("there is no frame 'base'")
    player.robot, player.sensor_offset = TRUTH.robot[0], -(10**18)
    fails_with("use_sim_time")
    player.sensor_offset = 0
    sandbox.wait(lambda: sandbox.call(srv.TakeSample, "take_sample").success, "a sample")
    player.sensor = TRUTH.sensor[1]
    fails_with("pose is frozen")


@pytest.mark.parametrize(
    ("parameters", "cause"),
    [
        ({"sensor_topic": ""}, "set the parameter sensor_topic"),
        ({"mount": "wrist"}, "parameter mount must be one of eye-in-hand, eye-to-hand"),
        ({"settle_time": "long"}, "parameter settle_time must be a number"),
        ({"robot_source": "joint_states", "urdf": "/no/such.urdf"}, "cannot read /no/such.urdf"),
    ],
)
def test_a_bad_parameter_stops_the_node_at_start(sandbox, parameters, cause):
    node = sandbox.start("collector", **COLLECTOR | parameters)
    assert node.wait(timeout=60) == 2
    assert cause in sandbox.log(node)
    assert "Traceback" not in sandbox.log(node)


def test_every_parameter_has_a_description(sandbox):
    sandbox.start("collector", **COLLECTOR)
    names = set(sandbox.call(ListParameters, "collector/list_parameters").result.names)
    names -= {"use_sim_time", "start_type_description_service"}
    described = sandbox.call(
        DescribeParameters, "collector/describe_parameters", names=sorted(names)
    )
    assert "settle_time" in names
    assert all(descriptor.description for descriptor in described.descriptors)
