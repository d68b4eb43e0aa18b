"""The Python packages, ROS 2 and the built interfaces, all inside the checkout."""

import fcntl
import importlib.metadata
import importlib.util
import os
import platform
import re
import shlex
import shutil
import subprocess
import sys
import sysconfig
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

from steps import HOME, ROOT, ROS_LOCK, SetupError, execute, fingerprint, step, together

RUNTIME, VENV = ROOT / "runtime", HOME / "venv"
PYTHON = VENV / "bin" / "python"
_SITE = f"lib/python{sys.version_info.major}.{sys.version_info.minor}/site-packages"
_PIP: list[str | Path] = [PYTHON, "-m", "pip", "install", "--no-compile"]
_NETWORK = "Check that pip can reach its package index, then run again."


@contextmanager
def _alone() -> Iterator[None]:
    try:
        HOME.mkdir(parents=True, exist_ok=True)
        lock = (HOME / "lock").open("w")
    except OSError as error:
        raise SetupError(f"cannot write to {HOME}: {error.strerror}") from None
    with lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            print("run: waiting for another set-up in this checkout", file=sys.stderr)
            fcntl.flock(lock, fcntl.LOCK_EX)
        (HOME / "COLCON_IGNORE").touch()
        yield


def prepare(
    needs_ros: bool, meanwhile: Callable[[dict[str, str]], object] = lambda _: None
) -> dict[str, str]:
    """Bring everything up to date and return the environment to run in.

    A build leaves a core idle, so ``meanwhile`` runs beside it, in an environment without ROS.
    """
    sourced = os.environ.get("ROS_DISTRO", "") if importlib.util.find_spec("rclpy") else ""
    obstacle = _obstacle(bool(sourced))
    if obstacle and needs_ros:
        raise SetupError(f"ROS 2 cannot be set up: {obstacle}")
    if obstacle:
        print(f"run: going on without ROS 2: {obstacle}", file=sys.stderr)
    wheels = not sourced and not obstacle

    environment = dict(os.environ)
    _prepend(environment, "PATH", VENV / "bin")
    if environment.pop("PYTHONDONTWRITEBYTECODE", None):  # Else every node would compile SciPy.
        environment["PYTHONPYCACHEPREFIX"] = str(HOME / "bytecode")
    locks = [RUNTIME / "python.lock"]
    if wheels:
        locks.append(RUNTIME / ROS_LOCK)
    key = fingerprint(sys.version, sys.base_prefix, sourced, *locks)
    with _alone():
        step("venv", key, [VENV], partial(_install, locks, bool(sourced), environment))
    without_ros = dict(environment)
    _prepend(without_ros, "PYTHONPATH", ROOT)

    packages = {} if obstacle else {"calib_ros": [ROOT]}
    if wheels:
        _use_prefix(environment, VENV)
        packages["messages"] = [RUNTIME / "tf2_msgs", RUNTIME / "control_msgs"]
        packages["optional_messages"] = [RUNTIME / "moveit_msgs", RUNTIME / "ros2_aruco_interfaces"]

    def build() -> None:
        with _alone():
            together(*(partial(_build, *item, key, environment) for item in packages.items()))

    together(build, partial(meanwhile, without_ros))
    for name in packages:
        _use_prefix(environment, HOME / name / "install")
    _prepend(environment, "PYTHONPATH", ROOT)  # Edits to the sources need no build.
    return environment


def with_libraries(name: str, environment: dict[str, str]) -> dict[str, str]:
    """The environment with one more lock file's packages in front."""
    lock, folder, extended = RUNTIME / f"{name}.lock", HOME / name, dict(environment)
    install = partial(_install_lock, lock, environment, "--target", folder)
    step(name, fingerprint(sys.version, lock), [folder], install)
    _prepend(extended, "PYTHONPATH", folder)
    return extended


def _install_lock(lock: Path, environment: dict[str, str], *options: str | Path) -> None:
    command = [*_PIP, "--no-deps", *options, "-r", lock]
    execute(f"installing {lock.name}", command, _NETWORK, environment)


def _obstacle(sourced: bool) -> str:
    """Why the interfaces cannot be built here, if they cannot."""
    supported = (sys.platform, platform.machine()) == ("linux", "x86_64")
    if not sourced and not (supported and sys.version_info < (3, 15)):
        return (
            "its wheels exist for Linux x86_64 and Python 3.10 to 3.14 only. "
            "Install ROS 2 (Humble or newer) and source its setup.bash."
        )
    if not (shutil.which(os.environ.get("CXX", "c++")) and shutil.which("make")):
        return "there is no C++ compiler or no make. On Ubuntu: sudo apt install build-essential"
    if not Path(sysconfig.get_path("include"), "Python.h").exists():
        return "Python's headers are missing. On Ubuntu: sudo apt install python3-dev"
    if sourced and not shutil.which("colcon"):
        return "colcon is missing. On Ubuntu: sudo apt install python3-colcon-common-extensions"
    return ""


def _install(locks: list[Path], sourced: bool, environment: dict[str, str]) -> None:
    creation: list[str | Path] = [os.path.realpath(sys.executable), "-m", "venv", VENV]
    if sourced:
        creation.append("--system-site-packages")
    execute("creating a virtual environment", creation, "On Ubuntu: sudo apt install python3-venv")
    if sourced:
        execute("installing Python packages", [*_PIP, *_beside_the_system(locks[0])], _NETWORK)
    else:
        together(*(partial(_install_lock, lock, environment) for lock in locks))
        _repair_include_paths()
    command = VENV / "bin" / "calib-ros"
    command.write_text(f'#!/bin/sh\nexec {shlex.quote(str(PYTHON))} -m calib_ros.cli "$@"\n')
    command.chmod(0o755)


def _beside_the_system(lock: Path) -> list[str]:
    """The lock's packages at any version, around the NumPy that the sourced ROS was built with."""
    lines = [line for line in lock.read_text().splitlines() if ";" not in line]
    names = {line.split("==")[0] for line in lines} | {"scipy", "import-linter"}
    if importlib.util.find_spec("cv2"):
        names -= {"opencv-python-headless"}
    return [f"numpy=={importlib.metadata.version('numpy')}", *sorted(names)]


def _repair_include_paths() -> None:
    """The wheels' CMake files name their builder's Python and NumPy headers: name ours."""
    query = "import numpy; print(numpy.get_include())"
    numpy = subprocess.check_output([PYTHON, "-c", query], text=True).strip()
    ours = f'INTERFACE_INCLUDE_DIRECTORIES "{sysconfig.get_path("include")};{numpy}"'
    for path in VENV.glob("share/*/cmake/export_*__rosidl_generator_pyExport.cmake"):
        theirs = r'INTERFACE_INCLUDE_DIRECTORIES "[^"]*numpy[^"]*"'
        path.write_text(re.sub(theirs, ours.replace("\\", "\\\\"), path.read_text()))


def _build(name: str, sources: list[Path], key: str, environment: dict[str, str]) -> None:
    """Build some packages with colcon, in a workspace of that name."""
    workspace = HOME / name

    def files(*patterns: str) -> list[Path]:
        return sorted(
            path for source in sources for pattern in patterns for path in source.glob(pattern)
        )

    interfaces = fingerprint(key, *files("msg/*", "srv/*", "action/*"))
    linked = map(str, files("launch/*.py", "config/**/*"))
    command: list[str | Path] = [
        *("colcon", "--log-base", workspace / "log", "build", "--base-paths", workspace / "src"),
        *("--build-base", workspace / "build", "--install-base", workspace / "install"),
        *("--merge-install", "--symlink-install", "--cmake-args", "-DBUILD_TESTING=OFF"),
        f"-DPython3_EXECUTABLE={PYTHON}",
    ]
    if (VENV / "share/rcl").exists():  # ROS is from the wheels.
        command.append(f"-DCMAKE_PROJECT_INCLUDE={RUNTIME / 'python_only.cmake'}")

    def build() -> None:
        # Objects are used again only after a whole build of the same interfaces.
        built = workspace / "build" / "interfaces"
        if not built.exists() or built.read_text() != interfaces:
            shutil.rmtree(built.parent, ignore_errors=True)
        built.unlink(missing_ok=True)
        # CMake refuses NumPy's headers from inside the source folder, where the venv is.
        for index, source in enumerate(sources):
            (stage := workspace / "src" / str(index)).mkdir(parents=True)
            for path in source.glob("[!.]*"):
                (stage / path.name).symlink_to(path)
        advice = "With a sourced ROS 2, `rosdep install --from-paths .` brings what is missing."
        # Left alone, colcon also limits the load, and so mostly runs one compiler on a small machine.
        jobs = {"MAKEFLAGS": f"-j{os.cpu_count() or 1}"}
        execute(f"building {name}", command, advice, jobs | environment)
        built.write_text(interfaces)

    everything = fingerprint(
        interfaces, *files("CMakeLists.txt", "package.xml", "scripts/*"), *linked
    )
    step(name, everything, [workspace / "src", workspace / "install"], build)


def _use_prefix(environment: dict[str, str], prefix: Path) -> None:
    _prepend(environment, "AMENT_PREFIX_PATH", prefix)
    _prepend(environment, "CMAKE_PREFIX_PATH", prefix)
    if prefix != VENV:
        _prepend(environment, "LD_LIBRARY_PATH", prefix / "lib")
        for site in [prefix / _SITE, *prefix.glob("local/lib/python*/dist-packages")]:
            _prepend(environment, "PYTHONPATH", site)


def _prepend(environment: dict[str, str], name: str, path: Path) -> None:
    environment[name] = os.pathsep.join(filter(None, [str(path), environment.get(name)]))
