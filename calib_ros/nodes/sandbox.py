"""Nodes as child processes, on loopback and in a DDS domain of their own: for demos and tests."""

import ctypes
import os
import random
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

import rclpy
import yaml
from rclpy.action import ActionClient
from rclpy.executors import SingleThreadedExecutor
from rclpy.signals import SignalHandlerOptions

from calib_ros.errors import CalibrationError
from calib_ros.nodes.process import NAMESPACE

_PR_SET_PDEATHSIG = 1


def _claim_domain(stack: ExitStack) -> int:
    """A domain that nothing on this machine uses. An abstract socket holds it until we exit."""
    domains = list(range(20, 100))
    random.shuffle(domains)
    for domain in domains:
        claim = stack.enter_context(socket.socket(socket.AF_UNIX))
        with suppress(OSError), socket.socket(type=socket.SOCK_DGRAM) as probe:
            probe.bind(("127.0.0.1", 7410 + 250 * domain))  # The domain's first participant's port.
            claim.bind(f"\0calib_ros-domain-{domain}")
            return domain
    raise CalibrationError("every DDS domain from 20 to 99 is in use on this machine")


class Sandbox(ExitStack):
    """A context that ends every process that it started. ``node`` is a client in the same domain."""

    def __init__(self, folder: Path) -> None:
        super().__init__()
        self.folder = folder
        self._children: dict[subprocess.Popen[bytes], Path] = {}
        for name in ("ROS_STATIC_PEERS", "ROS_DISCOVERY_SERVER", "CYCLONEDDS_URI"):
            os.environ.pop(name, None)
        for name in ("FASTRTPS_DEFAULT_PROFILES_FILE", "FASTDDS_DEFAULT_PROFILES_FILE"):
            os.environ.pop(name, None)
        os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
        if os.environ.get("ROS_DISTRO") == "humble":
            os.environ["ROS_LOCALHOST_ONLY"] = "1"
        domain = _claim_domain(self)
        self.environment = {**os.environ, "ROS_DOMAIN_ID": str(domain), "ROS_HOME": str(folder)}

        context = rclpy.Context()
        rclpy.init(
            args=[],
            context=context,
            domain_id=domain,
            signal_handler_options=SignalHandlerOptions.NO,
        )
        self.callback(context.try_shutdown)
        self.node = rclpy.create_node("client", namespace=NAMESPACE, context=context)
        self.callback(self.node.destroy_node)
        self.executor = SingleThreadedExecutor(context=context)
        self.executor.add_node(self.node)
        self.callback(self.executor.shutdown)
        self.callback(lambda: self.stop(*self._children))
        self._clients: dict[str, Any] = {}

    def start(
        self, name: str, *configs: Path, namespace: str = NAMESPACE, **parameters: Any
    ) -> "subprocess.Popen[bytes]":
        """Start one of our nodes; ``parameters`` come on top of the ``configs``."""
        overrides = self.folder / f"{name}-{len(self._children)}.yaml"
        values = {"use_sim_time": False, **parameters}
        overrides.write_text(yaml.safe_dump({f"/**/{name}": {"ros__parameters": values}}))
        command = [
            sys.executable,
            "-m",
            f"calib_ros.nodes.{name}",
            "--ros-args",
            "-r",
            f"__ns:=/{namespace}",
        ]
        for path in [*configs, overrides]:
            command += ["--params-file", str(path)]
        return self.spawn(name, command)

    def spawn(self, name: str, command: list[str]) -> "subprocess.Popen[bytes]":
        """Start any command, so that it ends with us even if we are killed."""
        log, prctl = self.folder / f"{name}-{len(self._children)}.log", ctypes.CDLL(None).prctl
        with log.open("wb") as output:
            child = subprocess.Popen(
                command,
                env=self.environment,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                start_new_session=True,
                preexec_fn=lambda: prctl(_PR_SET_PDEATHSIG, int(signal.SIGTERM)),
            )
        self._children[child] = log
        return child

    def stop(self, *children: "subprocess.Popen[bytes]") -> None:
        for child in children:
            child.send_signal(signal.SIGINT)
        for child in children:
            try:
                child.wait(timeout=8)
            except subprocess.TimeoutExpired:
                child.kill()
                child.wait()

    def log(self, child: "subprocess.Popen[bytes]") -> str:
        return self._children[child].read_text(errors="replace")

    def wait(self, done: Callable[[], Any], what: str, seconds: float = 60.0) -> Any:
        """Spin until ``done`` returns something true, and return that."""
        deadline = time.monotonic() + seconds
        while not (outcome := done()):
            if time.monotonic() > deadline:
                logs = "".join(
                    f"\n{log.name}:\n{self.log(c)[-2000:]}" for c, log in self._children.items()
                )
                raise CalibrationError(f"waited {seconds:g} s for {what} in vain{logs}")
            self.executor.spin_once(timeout_sec=0.02)
        return outcome

    def send(self, service: Any, name: str, /, **fields: Any) -> Any:
        """Send a request, and return its future."""
        if name not in self._clients:
            self._clients[name] = self.node.create_client(service, name)
        self.wait(self._clients[name].service_is_ready, f"the service {name}")
        return self._clients[name].call_async(service.Request(**fields))

    def call(self, service: Any, name: str, /, **fields: Any) -> Any:
        future = self.send(service, name, **fields)
        self.wait(future.done, f"the response of {name}")
        return future.result()

    def begin(
        self,
        action: Any,
        name: str,
        feedback: Callable[[Any], None] | None = None,
        /,
        **fields: Any,
    ) -> Any:
        """Send a goal, and return its handle."""
        if name not in self._clients:
            self._clients[name] = ActionClient(self.node, action, name)
            self.callback(self._clients[name].destroy)
        self.wait(self._clients[name].server_is_ready, f"the action {name}")
        relay = feedback and (lambda message: feedback(message.feedback))
        future = self._clients[name].send_goal_async(action.Goal(**fields), relay)
        self.wait(future.done, f"{name} to accept the goal")
        return future.result()

    def finish(self, handle: Any, seconds: float = 60.0) -> Any:
        """The goal's result."""
        future = handle.get_result_async()
        self.wait(future.done, "the goal to end", seconds)
        return future.result().result
