"""Every kind of calibration, set up, collected and published with the page's own commands."""

import time
from pathlib import Path

import numpy as np
import pytest
from geometry_msgs.msg import PointStamped, PoseStamped
from sensor_msgs.msg import PointCloud2

from browser import Wire
from calib_ros import srv
from calib_ros.files.results import from_json
from calib_ros.geometry import se3
from calib_ros.nodes.common.clouds import to_cloud
from calib_ros.nodes.common.convert import to_points, to_pose, to_time
from calib_ros.nodes.sim_cell.practice import start_console
from calib_ros.sim import puma
from calib_ros.sim.scenes import SCENES
from cell import StaticTree, matrix
from drivers import CHAIN, COLLECTOR, OPTICAL, TRUTH, Drivers, pause

HOME, TIP = CHAIN.pose(puma.HOME), np.array([0.01, -0.02, 0.15])


def postures(count, spread):
    """Joint values that put the tip at its home place, plus shifts within ``spread``, at varied tilts."""
    rng = np.random.default_rng(0)
    turns = se3.exp(rng.uniform(-0.45, 0.45, (count, 3))) @ HOME[:3, :3]
    places = se3.move(HOME, TIP) + rng.uniform(-1, 1, (count, 3)) * spread
    values, reached = CHAIN.reach(se3.pose(turns, places) @ se3.pose(None, -TIP), puma.HOME)
    assert reached.all()
    return values


def table_as_seen(flange):
    x, y = np.mgrid[-0.2:0.2:30j, -0.2:0.2:30j].reshape(2, -1)
    return se3.move(TRUTH.sees(flange), np.c_[x, y, 1e-4 * np.sin(1e4 * x * y)])


class Operator:
    def __init__(self, sandbox, address, drivers):
        self.page, self.read = Wire(sandbox, address), None
        self._sandbox, self._drivers = sandbox, drivers
        self._points = sandbox.node.create_publisher(PointStamped, "/point", 10)
        self._clouds = sandbox.node.create_publisher(PointCloud2, "/cloud", 1)
        sandbox.node.create_timer(0.04, self._sense)

    def _sense(self):
        if self.read and (seen := self.read(CHAIN.pose(self._drivers.values))) is not None:
            is_cloud = seen.ndim == 2
            message = to_cloud(seen) if is_cloud else PointStamped(point=to_points([seen])[0])
            message.header.stamp, message.header.frame_id = to_time(time.time_ns()), "tracker"
            (self._clouds if is_cloud else self._points).publish(message)

    def set_up(self, kind, read=None, topic="/point", **options):
        page, self.read = self.page, read
        choices = {"kind": kind, "source": "topic" if read else "none", "sensor_topic": topic}
        for name, value in (choices | {"mount": "eye-in-hand", "settle_time": 0.02}).items():
            page.do("choose", name=name, value=value)
        for name, value in options.items():
            page.do("choose_option", name=name, value=value)
        page.do("save")
        page.until("cell", lambda cell: cell["collector"] and cell["collector"]["kind"] == kind)

    def collect(self, stations):
        for self._drivers.values in stations:
            pause(self._sandbox, 0.1)
            self._sandbox.wait(self._took_a_sample, "the collector to discover its sensor", 30)
        return self.page.judged(len(stations))

    def _took_a_sample(self):
        reply = self.page.reply(self.page.begin("take"))
        assert reply["ok"] or "nothing publishes" in reply["text"], reply["text"]
        return reply["ok"]

    def publish(self, judged):
        assert judged["is_usable"], judged["verdict"]
        self.page.do("publish", key=judged["key"], name="")
        stored = self._sandbox.call(srv.GetCalibration, "get").calibration
        return from_json(stored.json, "the result")


def test_every_kind_is_set_up_and_published(sandbox):
    drivers, tree, rng = Drivers(sandbox), StaticTree(sandbox), np.random.default_rng(0)
    drivers.start_arm()
    drivers.start_state_publisher()
    tcf, part = SCENES["tcf"](rng), SCENES["part"](rng)
    operator = Operator(sandbox, start_console(sandbox)[1], drivers)
    pivots, shift = postures(6, 0.0), np.array([0.001, -0.002, 0.0005])

    def tracked(flange):
        return se3.move(flange, TIP) - (1.0, 0.5, 0.0)

    cases = [
        ("tcp", None, {"tool_frame": "tip"}, pivots, "tool", TIP),
        ("points", None, {"free": "tip", "tool_frame": "ball"}, pivots, "tool", TIP),
        (
            "planes",
            None,
            {"free": "tip", "tool_frame": "probe"},
            postures(14, (0.1, 0.1, 0)),
            "tool",
            TIP,
        ),
        (
            "positions",
            tracked,
            {"free": "tip", "tool_frame": "nest"},
            postures(8, 0.1),
            "tool",
            TIP,
        ),
        (
            "tcf",
            lambda flange: tcf.read(flange, rng),
            {"sensor_unit": "px", "tool_z": 0.15, "tool_frame": "nozzle"},
            tcf.stations[:6],
            "tool",
            tcf.truths["tool"][:3, 3],
        ),
        (
            "part",
            lambda flange: part.read(flange, rng),
            {"sigma": 4e-5},
            part.stations,
            "part",
            part.truths["part"][:3, 3],
        ),
    ]
    operator.page.do("add_target")
    for kind, read, options, stations, role, truth in cases:
        operator.set_up(kind, read, **options)
        result = operator.publish(operator.collect(stations))
        assert result.transforms[role].matrix[:3, 3] == pytest.approx(truth, abs=1e-3), kind
        tree.expect(result)

    operator.set_up("compensation", lambda flange: -flange[:3, :3].T @ shift, region="bin")
    operator.publish(operator.collect(postures(8, 0.1)))
    middle = se3.pose(None, CHAIN.pose(postures(8, 0.1))[:, :3, 3].mean(axis=0))
    answer = sandbox.call(srv.Compensate, "compensate", region="bin", targets=[to_pose(middle)])
    assert matrix(answer.targets[0])[:3, 3] == pytest.approx(middle[:3, 3] - shift, abs=1e-4)

    operator.set_up("clouds", table_as_seen, topic="/cloud", segmented=True)
    result = operator.publish(operator.collect(TRUTH.stations(10, rng)))
    assert result.tool.matrix == pytest.approx(TRUTH.tool, abs=1e-3)
    operator.page.do("choose", name="kind", value="cell")  # Its form has outlived the other kinds.
    assert len(operator.page.until("setup", lambda setup: setup["cell"])["cell"]["targets"]) == 1
    assert "internal error" not in sandbox.clues()


def check_the_touch_test(sandbox, page, drivers):
    assert "give the tool's tip" in page.refusal("locate")
    assert "locate a corner first" in page.refusal("record_touch")
    page.do("tip", tip=TIP.tolist())
    page.do("locate")
    corner = se3.inverse(TRUTH.base)[:3, 3]
    located = page.until("touch", lambda touch: touch.get("located"))["located"]
    assert located["corner"] == pytest.approx(corner, abs=1e-4)
    page.do("plan_touch")
    assert drivers.trajectories == []
    page.do("confirm", key=page.until("run", lambda run: run["plan"])["plan"]["key"])
    above = CHAIN.pose(drivers.values)
    assert se3.norm(se3.move(above, TIP) - corner) == pytest.approx(0.02, abs=1e-4)
    beside = se3.pose(None, corner + np.array([0.003, 0, 0]) - se3.move(above, TIP)) @ above
    drivers.values = CHAIN.reach(beside, drivers.values)[0]
    sandbox.wait(lambda: page.reply(page.begin("record_touch"))["ok"], "the jog to be heard", 20)
    (touch,) = page.until("history", lambda h: h["in_force"][0]["touches"])["in_force"][0][
        "touches"
    ]
    assert (touch["miss_m"], touch["agrees"]) == (pytest.approx(0.003, abs=1e-4), False)
    (report,) = sandbox.folder.glob("**/hand-eye/*.html")
    assert "3.00 mm" in report.read_text().partition("<!-- touch tests -->")[2]


def test_it_joins_a_running_collector_and_mends_a_finding_with_one_command(sandbox):
    drivers, knock = Drivers(sandbox), [np.eye(4)]
    drivers.start_arm()
    drivers.start_state_publisher()

    drivers.start_detector(PoseStamped, lambda seen: {"pose": to_pose(knock[0] @ matrix(seen))})
    wrong_mount = COLLECTOR | {"mount": "eye-to-hand", "allow_motion": True, "max_distance": 1.0}
    for node, parameters in (("collector", wrong_mount), ("solver", {}), ("frames", {})):
        sandbox.start(node, **parameters)
    operator = Operator(sandbox, start_console(sandbox, page_timeout=30.0)[1], drivers)
    page = operator.page
    page.until_ready()
    assert "only the simulated cell" in page.refusal("jog", step=[0.01, 0, 0, 0, 0, 0])
    drivers.in_view = False
    page.until("run", lambda run: "is the target in view?" in run["state"]["text"])
    drivers.in_view = True

    judged = operator.collect(TRUTH.stations(8, np.random.default_rng(0)))
    assert not judged["is_usable"]
    finding = next(item for item in judged["findings"] if item["code"] == "direction")
    assert "Solve with eye-in-hand" in finding["fixes"]
    page.do("fix", key=judged["key"], title="Solve with eye-in-hand")
    page.until("run", lambda run: run["key"] != judged["key"])
    result = operator.publish(page.judged(8))
    assert result.tool.child == OPTICAL
    assert result.tool.matrix == pytest.approx(TRUTH.tool, abs=1e-5)

    check_the_touch_test(sandbox, page, drivers)
    page.screen = "apply"
    page.do("watch_drift", on=True)
    page.until("drift", lambda drift: drift["level"] == "fits")
    knock[0] = se3.pose(None, [0.02, 0, 0])
    page.until("drift", lambda drift: drift["level"] == "moved")

    # The config is one that the nodes take, and the user's collector is left alone.
    page.do("choose", name="flange_frame", value="puma_link_5")
    assert "started elsewhere" in page.do("save")
    assert sandbox.call(srv.ListSamples, "list_samples").flange_frame == "tool0"
    sandbox.start("collector", Path(page.until("setup")["path"]), namespace="other")
    assert sandbox.call(srv.ListSamples, "/other/list_samples").flange_frame == "puma_link_5"
