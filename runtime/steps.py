"""Set-up steps that run again only when their inputs change or they were cut short."""

import hashlib
import os
import shlex
import shutil
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
# Each distribution that there are wheels of: its lock file, and the folder that it is set up in.
DISTRIBUTIONS = {
    "kilted": ("ros.lock", ROOT / ".runtime"),
    "jazzy": ("ros-jazzy.lock", ROOT / ".runtime" / "ros-jazzy"),
}
WHEELS = os.environ.get("ROS_WHEELS") or "kilted"
if WHEELS not in DISTRIBUTIONS:
    sys.exit(f"run: ROS_WHEELS must be {' or '.join(DISTRIBUTIONS)}; got {WHEELS!r}")
ROS_LOCK, HOME = DISTRIBUTIONS[WHEELS]


class SetupError(Exception):
    """Something is missing; the message says what, and how to get it."""


def fingerprint(*inputs: str | Path) -> str:
    """A digest of some words, and of some files' names and contents."""
    digest = hashlib.sha256()
    for item in inputs:
        digest.update(repr(item).encode())
        if isinstance(item, Path):
            digest.update(item.read_bytes())
    return digest.hexdigest()


def step(name: str, key: str, outputs: Iterable[Path], work: Callable[[], None]) -> None:
    """Do the work from a clean slate, unless it was finished before under the same key."""
    stamp, outputs = HOME / f"{name}.done", list(outputs)
    if stamp.exists() and stamp.read_text() == key and all(path.exists() for path in outputs):
        return
    stamp.unlink(missing_ok=True)
    for path in outputs:
        shutil.rmtree(path, ignore_errors=True)
    work()
    stamp.write_text(key)


def together(*works: Callable[[], object]) -> None:
    """Do the works side by side, and raise the first one's error once all have ended."""
    with ThreadPoolExecutor() as pool:
        for future in [pool.submit(work) for work in works]:
            future.result()


def execute(
    title: str, command: list[str | Path], advice: str, environment: Mapping[str, str] | None = None
) -> None:
    """Run a command, showing that it is alive, and its last words if it fails."""
    log, started = HOME / f"{title.replace(' ', '-')}.log", time.monotonic()
    _say(f"{title} ...")
    with (
        log.open("w") as output,
        subprocess.Popen(
            command,
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=output,
            env=environment,
            cwd=HOME,
        ) as process,
    ):
        while process.returncode is None:
            try:
                process.wait(timeout=15)
            except subprocess.TimeoutExpired:
                _say(f"{title} ... {time.monotonic() - started:.0f} s")
    if process.returncode:
        tail = "\n".join(log.read_text(errors="replace").splitlines()[-25:])
        raise SetupError(f"{title} failed:\n$ {shlex.join(map(str, command))}\n{tail}\n{advice}")
    _say(f"{title}: done in {time.monotonic() - started:.0f} s")


def _say(text: str) -> None:
    print(f"run: {text}\n", end="", file=sys.stderr, flush=True)
