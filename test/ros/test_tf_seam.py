"""One contract for both sides of the seam: tf2_ros, where it is installed, and our frame tree."""

import pytest
from numpy.testing import assert_allclose
from rclpy.callback_groups import ReentrantCallbackGroup
from tf2_msgs.msg import TFMessage

from calib_ros.geometry.timeline import SECOND, Unavailable
from calib_ros.nodes.common import tf
from calib_ros.nodes.common.convert import to_time, to_transform
from cell import StaticTree
from support import inv, pose

MOUNT = pose([0, 1, 0], [0, 0, 0.1])


@pytest.fixture(params=["frame tree", "tf2_ros"])
def seam(request, sandbox, monkeypatch):
    if request.param == "frame tree":
        monkeypatch.setattr(tf, "tf2_ros", None)
    elif tf.tf2_ros is None:
        pytest.skip("tf2_ros is not installed")
    return sandbox


def newest(listener, parent, child):
    listener.drain()
    try:
        return listener.lookup(parent, child)[1]
    except Unavailable:
        return None


def test_lookups_interpolate_compose_and_explain(seam):
    listener, moving = tf.Listener(seam.node), seam.node.create_publisher(TFMessage, "/tf", 100)
    tf.static_publisher(seam.node)([to_transform("flange", "camera", MOUNT, to_time(0))])
    seam.wait(moving.get_subscription_count, "the listener")

    def drive(*seconds):
        poses = [pose([0, 0, 0.4 * k], [k, 0, 0]) for k in range(len(seconds))]
        transforms = [
            to_transform("base", "flange", T, to_time(t * SECOND))
            for T, t in zip(poses, seconds, strict=True)
        ]
        seam.wait(
            lambda: (
                moving.publish(TFMessage(transforms=transforms))
                or newest(listener, "base", "camera") == seconds[-1] * SECOND
            ),
            "tf",
        )

    drive(100, 101)
    expected = pose([0, 0, 0.1], [0.25, 0, 0]) @ MOUNT
    assert_allclose(listener.lookup("base", "camera", 100_250_000_000)[0], expected, atol=1e-9)
    assert_allclose(listener.lookup("camera", "base", 100_250_000_000)[0], inv(expected), atol=1e-9)
    assert newest(listener, "flange", "camera") == 0
    assert {
        child: (link.parent, link.pose is None) for child, link in listener.links().items()
    } == {
        "flange": ("base", True),
        "camera": ("flange", False),
    }
    for stamp in (99, 102):
        with pytest.raises(Unavailable):
            listener.lookup("base", "camera", stamp * SECOND)
    with pytest.raises(Unavailable, match="the frames are: base, camera, flange"):
        listener.lookup("base", "tool0")
    drive(5, 6)  # The clock jumps back.


def test_a_second_static_transform_for_a_child_replaces_the_first(seam):
    send, early = tf.static_publisher(seam.node), StaticTree(seam)
    for x in (1, 2):
        send([to_transform("a", "b", pose(positions=[x, 0, 0]), to_time(0))])
        for tree in (early, StaticTree(seam)):
            assert seam.wait(
                lambda tree=tree, x=x: tree.shows("a", "b", pose(positions=[x, 0, 0])),
                f"x = {x}",
                20,
            )


class Counting(ReentrantCallbackGroup):
    """An executor asks every group about its entities each time that it wakes."""

    asked = 0

    def can_execute(self, entity):
        self.asked += 1
        return True


def test_an_unread_message_does_not_keep_the_executor_awake(seam):
    listener, moving = tf.Listener(seam.node), seam.node.create_publisher(TFMessage, "/tf", 100)
    seam.wait(moving.get_subscription_count, "the listener")
    moving.publish(TFMessage(transforms=[to_transform("a", "b", MOUNT, to_time(SECOND))]))
    seam.node.create_timer(100.0, list, callback_group=(group := Counting()))
    seam.executor.spin_once(timeout_sec=0.5)
    assert 0 < group.asked < 20
    assert seam.wait(lambda: newest(listener, "a", "b"), "the message") == SECOND
