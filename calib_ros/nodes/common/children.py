"""Our nodes as child processes, which end with their parent even if that is killed."""

import ctypes
import os
import signal
import subprocess
import sys
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import yaml

from calib_ros.files.disk import write_whole

_PR_SET_PDEATHSIG = 1
_STOP_TIME = 20.0
_prctl = ctypes.CDLL(None).prctl  # Looked up now: that is not safe between fork and exec.


def write_overrides(path: Path, name: str, values: Mapping[str, Any]) -> None:
    """A parameter file for the node of that name."""
    write_whole(path, yaml.safe_dump({f"/**/{name}": {"ros__parameters": dict(values)}}))


def node_command(name: str, namespace: str, configs: Iterable[Path]) -> list[str]:
    command = [sys.executable, "-m", f"calib_ros.nodes.{name}"]
    command += ["--ros-args", "-r", f"__ns:=/{namespace.lstrip('/')}"]
    for path in configs:
        command += ["--params-file", str(path)]
    return command


def end_with_parent() -> None:
    """This process gets SIGTERM when the thread that started it ends."""
    _prctl(_PR_SET_PDEATHSIG, int(signal.SIGTERM))


def spawn(
    command: list[str], log: Path, environment: Mapping[str, str] | None = None
) -> "subprocess.Popen[bytes]":
    """The child gets SIGTERM when the calling thread ends."""
    with log.open("wb") as output:
        return subprocess.Popen(
            command,
            env=environment,
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=output,
            start_new_session=True,
            preexec_fn=end_with_parent,
        )


def stop(*children: "subprocess.Popen[bytes]") -> None:
    for child in children:
        child.send_signal(signal.SIGINT)
    for child in children:
        try:
            child.wait(timeout=_STOP_TIME)
        except subprocess.TimeoutExpired:
            os.killpg(child.pid, signal.SIGKILL)  # With what it started, such as a launch's nodes.
            child.wait()
