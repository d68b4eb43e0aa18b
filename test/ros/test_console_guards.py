"""Each guard of a console that this test has started, on loopback."""

import http.client
import json
import re
import signal
import socket
import stat
from urllib.parse import urlsplit

import numpy as np
import pytest
from sensor_msgs.msg import JointState

from browser import Wire, origin_of
from calib_ros import action, srv
from calib_ros.errors import CalibrationError
from calib_ros.nodes.console.guards import TOKEN_FILE, Guard, listen, load_token
from calib_ros.nodes.console.parameters import Parameters
from calib_ros.nodes.console.server import LARGEST_MESSAGE, MOST_SOCKETS
from calib_ros.nodes.sim_cell.practice import stage, start_console
from cell import held, launch, needs_launch
from drivers import pause

PAGE_TIMEOUT = 3.0
UPGRADE = {
    "Upgrade": "websocket",
    "Connection": "Upgrade",
    "Sec-WebSocket-Version": "13",
    "Sec-WebSocket-Key": "AAAAAAAAAAAAAAAAAAAAAA==",
}


class Cell:
    """The simulated arm, so slow that no move ends by itself, with a console that may move it."""

    def __init__(self, sandbox):
        self.sandbox, self.joints = sandbox, []
        slow = {"max_joint_speed": 0.005, "stale_time": 10.0}
        self.parameters = stage(sandbox, "eye-in-hand", **slow) | {"page_timeout": PAGE_TIMEOUT}
        self.console, self.address = start_console(sandbox, **self.parameters)
        sandbox.node.create_subscription(JointState, "joint_states", self.joints.append, 1)

    def page(self):
        return Wire(self.sandbox, self.address)

    def get(self, path, body=None, **headers):
        """``path`` follows the token, unless it begins with a slash."""
        parts = urlsplit(self.address)
        connection = http.client.HTTPConnection(parts.netloc, timeout=60)
        connection.request("GET", path if path[:1] == "/" else parts.path + path, body, headers)
        response = connection.getresponse()
        response.connection = connection
        return response

    def travel(self):
        """How far the joints go in the next 0.3 s of their stamps."""
        self.joints.clear()
        self.sandbox.wait(lambda: len(self.joints) > 17, "joint states")
        return np.ptp([state.position for state in self.joints[2:]], axis=0).max()

    def wait_until(self, is_moving):
        self.sandbox.wait(lambda: (self.travel() > 0) == is_moving, "the arm", 60)

    def plan(self, page):
        page.until("run", lambda run: re.search("is still|has been taken", run["state"]["text"]))
        page.until("run", lambda run: not run["plan"] and not run["is_moving"])
        page.do("plan", motion="generated", count=2)
        return page.until("run", lambda run: run["plan"])["plan"]["key"]

    def move(self, page):
        number = page.begin("confirm", key=self.plan(page))
        self.wait_until(is_moving=True)
        return number


def test_it_listens_on_loopback_unless_told_otherwise():
    with listen(Parameters().host, 0) as listener:
        host, port = listener.getsockname()
        assert host == "127.0.0.1"
        assert Guard("t", listener, []).address() == f"http://127.0.0.1:{port}/t/"
        with pytest.raises(CalibrationError, match=f"cannot listen on 127.0.0.1, port {port}"):
            listen(host, port)


def test_the_token_is_random_and_private_and_is_renewed_once_others_could_read_it(tmp_path):
    token = load_token(tmp_path)
    assert len(token) == 32
    assert token == load_token(tmp_path) != load_token(tmp_path / "other")
    assert stat.S_IMODE((tmp_path / TOKEN_FILE).stat().st_mode) == 0o600
    (tmp_path / TOKEN_FILE).chmod(0o644)
    assert load_token(tmp_path) != token


def check_requests(cell):
    own, token = origin_of(cell.address), urlsplit(cell.address).path.strip("/")
    page = cell.get("")
    assert page.status == 200
    assert "default-src 'none'" in page.headers["Content-Security-Policy"]
    assert "frame-ancestors 'none'" in page.headers["Content-Security-Policy"]
    assert page.headers["Referrer-Policy"] == "no-referrer"
    assert cell.get("state", Origin=own, **UPGRADE).status == 101
    for wrong in ("", token[:-1], token + "a", token.swapcase(), "%C3%A9"):
        for path in ("", "main.js", "state", "pictures", "report/1", "target.pdf"):
            assert cell.get(f"/{wrong}/{path}").status == 403
        assert cell.get(f"/{wrong}/state", Origin=own, **UPGRADE).status == 403
    for host in ("elsewhere.invalid", "127.0.0.1.invalid", "localhost@elsewhere.invalid", ""):
        assert cell.get("", Host=host).status == 403
        assert cell.get("state", Host=host, Origin=f"http://{host}", **UPGRADE).status == 403
    assert cell.get("", Host="localhost:1").status == 200  # As through an SSH tunnel.
    for path in ("state", "pictures"):
        assert cell.get(path, **UPGRADE).status == 403
        for origin in ("http://elsewhere.invalid", "null", "http://127.0.0.1:1", own + ".invalid"):
            assert cell.get(path, Origin=origin, **UPGRADE).status == 403
            assert cell.get("", Origin=origin).status == 403
    assert cell.get("", body=b"x" * 100).status == 413
    for path in ("../node.py", "..%2Fnode.py", "%2E%2E/node.py", "report/..%2F1", TOKEN_FILE):
        assert cell.get(path).status == 404


def check_messages(cell):
    for text in (json.dumps({"screen": "x" * LARGEST_MESSAGE}), "[1]", "{", "[" * 10_000):
        page = cell.page()
        page.say(text)
        cell.sandbox.wait(lambda page=page: page.is_closed, "the socket to be closed")
    page, elsewhere = cell.page(), str(cell.sandbox.folder / "elsewhere")
    for name in ("store", "urdf", "camera", "taught_poses", "options", "max_speed", "allow_motion"):
        assert "must be one of" in page.refusal("choose", name=name, value=elsewhere)
    assert "must be one of" in page.refusal("choose_option", name="urdf", value=elsewhere)
    assert "no such command" in page.refusal("__init__")
    assert "takes: nothing" in page.refusal("save", path=elsewhere)
    assert "must be of type int" in page.refusal("drop", sample="1")
    assert "too large" in page.refusal("drop", sample=2**40)
    assert "not a number" in page.refusal("jog", step=[float("nan")] * 6)
    for label in ("a\0b", "\ud800", "x" * 501):
        assert "printable" in page.refusal("label", label=label)
    page.close()
    sockets = [
        cell.get("pictures", Origin=origin_of(cell.address), **UPGRADE)
        for _ in range(MOST_SOCKETS + 1)
    ]
    assert (sockets[0].status, sockets[-1].status) == (101, 503)
    for response in sockets:
        response.connection.sock and response.connection.sock.shutdown(socket.SHUT_RDWR)
        response.close()


def check_that_only_the_plan_shown_is_driven(cell, page):
    assert "plan again" in page.refusal("confirm", key="")
    key = cell.plan(page)
    assert "plan again" in page.refusal("confirm", key=key[::-1])
    assert cell.travel() == 0
    page.do("jog", step=[0, 0, 0, 0, 0, 0.1])
    page.until("run", lambda run: "the arm has moved" in run["ending"])
    assert "plan again" in page.refusal("confirm", key=key)
    cell.wait_until(is_moving=False)
    pause(cell.sandbox, 1.0)  # A plan that began from where the console last saw it would expire.


def check_that_a_move_stops(cell, page):
    for leave in ("is_visible", "is_answering"):
        leaver = cell.page()
        number = cell.move(leaver)
        setattr(leaver, leave, False)
        assert "its page went away" in leaver.reply(number)["text"]
        cell.wait_until(is_moving=False)
        leaver.close()

    leaver, bystander = cell.page(), cell.page()
    cell.move(leaver)
    bystander.close()
    assert "is moving" in page.refusal("save")
    pause(cell.sandbox, 0.5)
    assert cell.travel() > 0
    leaver.close()
    cell.wait_until(is_moving=False)

    cell.move(cell.page())
    assert page.do("stop") == "Stopped."
    cell.wait_until(is_moving=False)

    page.until("run", lambda run: not run["is_moving"])
    handle = cell.sandbox.begin(action.Calibrate, "calibrate", count=2, motion="generated")
    cell.wait_until(is_moving=True)
    page.do("stop")
    assert "cancelled" in cell.sandbox.finish(handle).message
    cell.wait_until(is_moving=False)


def check_that_a_silent_page_holds_up_nothing(cell, page):
    silent = cell.page()
    silent.is_answering = False
    page.do("take")
    messages = silent.messages
    assert cell.sandbox.call(srv.TakeSample, "take_sample").success
    page.until("run", lambda run: run["count"] == 2)
    assert silent.messages <= messages + 1


def test_every_guard_holds(sandbox):
    """In one test, since a cell takes longer to start than all of these take."""
    cell = Cell(sandbox)
    check_requests(cell)
    check_messages(cell)
    page = cell.page()
    page.do("save")
    page.until_ready()
    check_that_only_the_plan_shown_is_driven(cell, page)
    check_that_a_move_stops(cell, page)
    check_that_a_silent_page_holds_up_nothing(cell, page)
    assert "look at the new result" in page.refusal("publish", key="old", name="")
    key = page.judged(2)["key"]
    assert "cannot name" in page.refusal("publish", key=key, name="../elsewhere")
    assert "Not usable" in page.refusal("publish", key=key, name="")
    assert list(sandbox.call(srv.ListCalibrations, "list").numbers) == []

    # Killed in mid-move, and started again without allow_motion.
    page.do("label", label="kept")
    cell.move(page)
    ids = [sample.id for sample in held(sandbox)]
    cell.console.send_signal(signal.SIGKILL)
    cell.wait_until(is_moving=False)
    port = urlsplit(cell.address).port
    _, address = start_console(sandbox, **cell.parameters | {"allow_motion": False, "port": port})
    assert address == cell.address
    page = cell.page()
    assert [sample["id"] for sample in page.until("samples")] == ids
    assert page.state["run"]["label"] == "kept"
    assert "motion is off" in page.refusal("confirm", key=cell.plan(page))
    assert cell.travel() == 0
    assert "internal error" not in sandbox.clues()


@needs_launch
def test_the_launch_file_needs_no_config_and_prints_the_address(sandbox):
    process = launch(sandbox, "console", "port:=0")
    address = sandbox.wait(lambda: re.search(r"http://\S+/", sandbox.log(process)), "the address")[
        0
    ]
    page = Wire(sandbox, address)
    page.do("choose", name="kind", value="tcp")
    page.do("choose", name="source", value="none")
    page.do("save")
    assert not page.until("cell", lambda cell: cell["collector"])["collector"]["allow_motion"]
    sandbox.stop(process)
    assert "process has finished cleanly" in sandbox.log(process)
    sandbox.wait(lambda: "collector" not in sandbox.node.get_node_names(), "its nodes to end")
