"""Sets up what is missing, then runs the demo, the tests or any command.

usage: ./run demo [KIND]                      calibrate the simulated cell over ROS 2; KIND is
                                              eye-in-hand, eye-to-hand, images, arm, cell, depth,
                                              tcf, part or planes
       ./run demo --console [KIND]            the same by hand, in a browser
       ./run test [PYTEST ARGUMENTS]          ruff, mypy, import-linter and pytest
       ./run benchmarks [--write] [SECTION...]
       ./run COMMAND...                       anything else, such as: calib-ros --help

It uses the ROS 2 that is sourced, or else installs ROS 2 wheels: Kilted's, or Jazzy's with
ROS_WHEELS=jazzy. Everything goes into .runtime/ in the checkout; delete that folder to start afresh.
"""

import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

from chromium import install_chromium
from prepare import prepare, with_libraries
from steps import HOME, ROOT, SetupError

_LINTERS = (["ruff", "check"], ["ruff", "format", "--check"], ["mypy"], ["lint-imports"])
# What leans on NumPy, SciPy and OpenCV most, and every command once.
_ON_OLD_LIBRARIES = [
    "test/estimation",
    "test/geometry",
    "test/model",
    "test/vision",
    "test/files",
    "test/solvers/test_hand_eye_exact.py",
    "test/solvers/test_flawed_arms.py",
    "test/cli/test_manual.py",
]
# A test that hangs fails with every thread's stack.
_WATCHDOG = ["-o", "faulthandler_timeout=400", "-o", "faulthandler_exit_on_timeout=true"]


def _test(arguments: list[str]) -> int:
    on_ci, failed = bool(os.environ.get("CI")), []
    pytest = ["pytest", "-q", "--dist", "worksteal", *_WATCHDOG, *arguments]

    def check(command: list[str], environment: dict[str, str], note: str = "") -> None:
        print(f"==> {(title := ' '.join(command) + note)}", flush=True)
        if subprocess.run(command, cwd=ROOT, env=environment).returncode:
            failed.append(title)

    def without_ros(environment: dict[str, str]) -> None:
        for command in _LINTERS:
            check(command, environment)
        # Jazzy's libraries have no wheels for a newer Python.
        if on_ci and sys.version_info < (3, 13):
            jazzy = with_libraries("jazzy", environment)
            check([*pytest, "-n", "2", *_ON_OLD_LIBRARIES], jazzy, ", on Jazzy's libraries")

    with ThreadPoolExecutor() as pool:
        browser = pool.submit(install_chromium) if on_ci else None
        with_ros = prepare(needs_ros=on_ci, meanwhile=without_ros)
        if browser:
            browser.result()
    # The ROS tests often wait, so there are more workers than a small machine has cores.
    check([*pytest, "-n", "3"], with_ros)
    if failed:
        print(f"run: failed: {'; '.join(failed)}", file=sys.stderr)
    return 1 if failed else 0


def main(arguments: list[str]) -> int:
    if not arguments or arguments[0] in ("-h", "--help"):
        print(__doc__)
        return 0 if arguments else 2
    name, rest = arguments[0], arguments[1:]
    if name == "test":
        return _test(rest)
    environment = prepare(needs_ros=name == "demo")
    if name == "demo":
        arguments = ["python", "-m", "calib_ros.nodes.sim_cell.demo", "--reports", str(HOME), *rest]
    if name == "benchmarks":
        arguments, environment = ["python", "-m", name, *rest], with_libraries(name, environment)
    try:
        os.execvpe(arguments[0], arguments, environment)
    except OSError as error:
        raise SetupError(f"cannot run {name!r}: {error.strerror}") from None


if __name__ == "__main__":
    try:
        sys.exit(main(sys.argv[1:]))
    except SetupError as failure:
        print(f"run: {failure}", file=sys.stderr)
        sys.exit(2)
    except KeyboardInterrupt:
        print("\nrun: interrupted. The next run picks up from here.", file=sys.stderr)
        sys.exit(130)
