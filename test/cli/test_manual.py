"""The manual's commands and Python run as written, print what it shows, and its links work."""

import re
import subprocess
import sys

import pytest

from manual_output import (
    NEED_ROS,
    PAGES,
    copy_examples,
    excerpt,
    run,
    shown_outputs,
    words_and_numbers,
)
from support import ROOT, manual

COMMANDS = [line for line in manual("calib-ros ") if line.split()[1] not in NEED_ROS]
SHOWN = shown_outputs()
PROGRAMS = [
    pytest.param(code, id=page.name)
    for page in PAGES
    for code in re.findall(r"```python\n(from calib_ros import.*?)```", page.read_text(), re.S)
    if "print(" in code
]


@pytest.fixture
def _in_examples(tmp_path, monkeypatch):
    monkeypatch.chdir(copy_examples(tmp_path))
    monkeypatch.setenv("ROS_HOME", str(tmp_path))


def as_printed(number):
    """Versions of NumPy and SciPy differ in the last digits."""
    last_digit = 10.0 ** -len(number.partition(".")[2])
    return pytest.approx(float(number), rel=0.02, abs=2.5 * last_digit if "." in number else 0)


@pytest.mark.usefixtures("_in_examples")
@pytest.mark.parametrize("line", COMMANDS)
def test_a_command_prints_what_the_manual_shows(line):
    status, printed = run(line)
    outputs = [shown for command, shown in SHOWN if command == line]
    is_refused = any("Not usable" in shown for shown in outputs)
    assert (status, bool(printed)) == (1 if is_refused else 0, True), printed
    for shown in outputs:
        words, numbers = words_and_numbers(excerpt(shown, printed))
        shown_words, shown_numbers = words_and_numbers(shown)
        assert words == shown_words, "run test/manual_output.py"
        expected = [as_printed(number) for number in shown_numbers]
        assert [float(number) for number in numbers] == expected, "run test/manual_output.py"


@pytest.mark.usefixtures("_in_examples")
@pytest.mark.parametrize("code", PROGRAMS)
def test_the_python_in_the_manual_runs(code, capsys):
    names = {}
    exec(code, names)
    assert capsys.readouterr().out
    assert "result" not in names or names["result"].usable


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    text = page.read_text()
    assert all((page.parent / name).exists() for name in re.findall(r'src="(.*?)"', text))
    for name, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", text):
        target = page.parent / name if name else page
        assert target.exists(), name
        titles = re.findall(r"^#+ (.*)", target.read_text(), re.M) if anchor else [""]
        assert anchor in [re.sub(r"[^\w -]", "", t).lower().replace(" ", "-") for t in titles]


def test_every_finding_is_explained():
    source = "".join(path.read_text() for path in ROOT.glob("calib_ros/**/*.py"))
    explained = set(re.findall(r"`([a-z-]+)`", (ROOT / "docs/findings.md").read_text()))
    assert {"outliers"} < set(re.findall(r'Finding\(\s*"([a-z-]+)"', source)) <= explained


def test_help_loads_no_heavy_library():
    arguments = [sys.executable, "-X", "importtime", "-m", "calib_ros.cli", "--help"]
    process = subprocess.run(arguments, capture_output=True, text=True, check=True, cwd=ROOT)
    loaded = set(re.findall(r"\| +(\w+)", process.stderr))
    assert ("numpy" in loaded, loaded & {"cv2", "matplotlib", "scipy", "rosbags", "rclpy"}) == (
        True,
        set(),
    )
