"""No node runs beside another of its name."""

import signal
import sys

from calib_ros import srv
from calib_ros.nodes.common.launching import EXIT_TWIN
from calib_ros.nodes.sim_cell.demo import CONFIG
from drivers import COLLECTOR, Drivers, ended, pause


def test_a_practice_collector_leaves_the_real_one_and_its_samples_alone(sandbox):
    Drivers(sandbox).start_all()
    real = sandbox.start("collector", **COLLECTOR, store=str(sandbox.folder))
    assert sandbox.call(srv.TakeSample, "take_sample").success
    twin = sandbox.start("collector", CONFIG, store=str(sandbox.folder))
    assert ended(sandbox, twin) == EXIT_TWIN
    assert "/calib/collector is running already" in sandbox.log(twin)
    assert not (sandbox.folder / "samples.old").exists()
    sandbox.start("collector", CONFIG, namespace="practice", store=str(sandbox.folder / "other"))
    assert sandbox.call(srv.ListSamples, "/practice/list_samples").samples == []
    assert (real.poll(), len(sandbox.call(srv.ListSamples, "list_samples").samples)) == (None, 1)


def test_of_two_that_start_together_one_stays(sandbox):
    nodes = [sandbox.start("frames") for _ in range(2)]
    refused = sandbox.wait(lambda: [node for node in nodes if node.poll()], "a refusal")
    assert "frames:=false" in sandbox.log(refused[0])
    assert sandbox.call(srv.ListCalibrations, "list").success
    assert {node.poll() for node in nodes} == {None, EXIT_TWIN}


OLDER_TWIN = """
import rclpy, sys
from std_msgs.msg import Float64
rclpy.init()
node = rclpy.create_node("frames", namespace=sys.argv[1])
if sys.argv[1] == "calib":
    uptime = node.create_publisher(Float64, "~/_uptime", 1)
    node.create_timer(0.1, lambda: uptime.publish(Float64(data=1000.0)))
rclpy.spin(node)
"""


def test_a_twin_on_another_computer_or_of_the_release_is_found_in_the_graph(sandbox):
    """Neither holds a socket here, and the release tells no uptime."""
    sandbox.spawn("released", [sys.executable, "-c", OLDER_TWIN, "released"])
    late = sandbox.start("frames")
    sandbox.wait(lambda: "stored in" in sandbox.log(late), "the node")
    older = sandbox.spawn("older", [sys.executable, "-c", OLDER_TWIN, "calib"])
    assert ended(sandbox, sandbox.start("frames", namespace="released")) == EXIT_TWIN
    assert ended(sandbox, late) == EXIT_TWIN

    # One that was killed is no obstacle, though running nodes will list it for a while.
    older.send_signal(signal.SIGKILL)
    pause(sandbox, 0.1)
    successor = sandbox.start("frames")
    sandbox.wait(lambda: "stored in" in sandbox.log(successor), "the successor")
