"""Sets up what is missing, then runs the demo, the tests or any command.

usage: ./run demo [KIND]                      calibrate the simulated cell over ROS 2; KIND is
                                              eye-in-hand, eye-to-hand, images, tcf, part or planes
       ./run test [PYTEST ARGUMENTS]          ruff, mypy, import-linter and pytest
       ./run COMMAND...                       anything else, such as: calib-ros --help

It uses the ROS 2 that is sourced, or else installs ROS 2 wheels. Everything goes into
.runtime/ in the checkout; delete that folder to start afresh.
"""

import os
import subprocess
import sys

from prepare import ROOT, SetupError, prepare, with_jazzys_libraries


def _test(arguments: list[str], environment: dict[str, str]) -> int:
    checks = [["ruff", "check"], ["ruff", "format", "--check"], ["mypy"], ["lint-imports"]]
    # The ROS tests mostly wait, so they get more workers than the rest.
    pytest = ["pytest", "-q", "--dist", "worksteal", *arguments]
    jobs = [(command, environment) for command in [*checks, [*pytest, "-n", "4"]]]
    if os.environ.get("CI") and (older := with_jazzys_libraries(environment)):
        jobs.append(([*pytest, "-n", "2", "--ignore", "test/ros"], older))
    failed = []
    for command, variables in jobs:
        title = " ".join(command) + ", on Jazzy's libraries" * (variables is not environment)
        print(f"==> {title}", flush=True)
        if subprocess.run(command, cwd=ROOT, env=variables).returncode:
            failed.append(title)
    if failed:
        print(f"run: failed: {'; '.join(failed)}", file=sys.stderr)
    return 1 if failed else 0


def main(arguments: list[str]) -> int:
    if not arguments or arguments[0] in ("-h", "--help"):
        print(__doc__)
        return 0 if arguments else 2
    name, rest = arguments[0], arguments[1:]
    needs_ros = name == "demo" or (name == "test" and bool(os.environ.get("CI")))
    environment = prepare(needs_ros)
    if name == "test":
        return _test(rest, environment)
    if name == "demo":
        arguments = [
            "python",
            "-m",
            "calib_ros.nodes.demo",
            "--reports",
            str(ROOT / ".runtime"),
            *rest,
        ]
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
