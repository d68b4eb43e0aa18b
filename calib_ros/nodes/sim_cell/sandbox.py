"""Nodes as child processes, on loopback and in a DDS domain of their own: for demos and tests."""

import os
import random
import socket
import subprocess
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

from ament_index_python import get_package_share_directory

from calib_ros.errors import CalibrationError
from calib_ros.nodes.common import children
from calib_ros.nodes.common.client import Client
from calib_ros.nodes.common.process import NAMESPACE

CONFIGS = Path(get_package_share_directory("calib_ros"), "config")
_PARTICIPANTS = 32


def _discovery_port(domain: int, participant: int) -> int:
    """The default of the DDSI-RTPS specification, for unicast discovery."""
    port_base, domain_gain, offset, participant_gain = 7400, 250, 10, 2
    return port_base + domain_gain * domain + offset + participant_gain * participant


def _claim_domain(stack: ExitStack) -> int:
    """A domain that nothing on this machine uses. An abstract socket holds it until we exit."""
    domains = list(range(20, 100))
    random.shuffle(domains)
    for domain in domains:
        claim = stack.enter_context(socket.socket(socket.AF_UNIX))
        with suppress(OSError):
            for participant in range(_PARTICIPANTS):  # The first may have left before the others.
                with socket.socket(type=socket.SOCK_DGRAM) as probe:
                    probe.bind(("127.0.0.1", _discovery_port(domain, participant)))
            claim.bind(f"\0calib_ros-domain-{domain}")
            return domain
    raise CalibrationError("every DDS domain from 20 to 99 is in use on this machine")


class Sandbox(Client):
    """A context that ends every process that it started."""

    def __init__(self, folder: Path) -> None:
        self.folder, self._last = folder, ExitStack()
        self._children: dict[subprocess.Popen[bytes], Path] = {}
        for name in ("ROS_STATIC_PEERS", "ROS_DISCOVERY_SERVER", "CYCLONEDDS_URI"):
            os.environ.pop(name, None)
        for name in ("FASTRTPS_DEFAULT_PROFILES_FILE", "FASTDDS_DEFAULT_PROFILES_FILE"):
            os.environ.pop(name, None)
        os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
        if os.environ.get("ROS_DISTRO") == "humble":
            os.environ["ROS_LOCALHOST_ONLY"] = "1"
        domain = _claim_domain(self._last)
        self.environment = {**os.environ, "ROS_DOMAIN_ID": str(domain), "ROS_HOME": str(folder)}
        older = os.environ.get("ROS_DISTRO") in ("humble", "iron", "jazzy")
        profiles = "FASTRTPS_DEFAULT_PROFILES_FILE" if older else "FASTDDS_DEFAULT_PROFILES_FILE"
        self.environment[profiles] = str(CONFIGS / "fastdds.xml")
        super().__init__(NAMESPACE, domain)
        self._last.callback(lambda: self.stop(*self._children))

    def __exit__(self, *details: Any) -> Any:
        """Our own node goes first: Fast DDS can deadlock in a process whose peers all leave."""
        with self._last:
            return super().__exit__(*details)

    def start(
        self, name: str, *configs: Path, namespace: str = NAMESPACE, **parameters: Any
    ) -> "subprocess.Popen[bytes]":
        """Start one of our nodes; ``parameters`` come on top of the ``configs``."""
        overrides = self.folder / f"{name}-{len(self._children)}.yaml"
        children.write_overrides(overrides, name, {"use_sim_time": False, **parameters})
        return self.spawn(name, children.node_command(name, namespace, [*configs, overrides]))

    def spawn(self, name: str, command: list[str]) -> "subprocess.Popen[bytes]":
        """Start any command, so that it ends with us even if we are killed."""
        log = self.folder / f"{name}-{len(self._children)}.log"
        child = self._process(command, log)
        self._children[child] = log
        return child

    def _process(self, command: list[str], log: Path) -> "subprocess.Popen[bytes]":
        return children.spawn(command, log, self.environment)

    def stop(self, *processes: "subprocess.Popen[bytes]") -> None:
        children.stop(*processes)

    def log(self, child: "subprocess.Popen[bytes]") -> str:
        return self._children[child].read_text(errors="replace")

    def clues(self) -> str:
        return "".join(
            f"\n{log.name}:\n{self.log(child)[-2000:]}" for child, log in self._children.items()
        )
