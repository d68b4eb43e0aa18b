"""The manual's commands and Python run as they are written, and its links lead somewhere."""

import re
import shlex
import shutil
import subprocess
import sys

import pytest

from support import ROOT, command, manual, scene

TRUTH = scene(count=10)
PAGES = [ROOT / "README.md", ROOT / "examples/README.md", *sorted(ROOT.glob("docs/*.md"))]


@pytest.fixture
def folder(tmp_path):
    """The examples, from inside their folder and from above it."""
    path = shutil.copytree(ROOT / "examples", tmp_path / "examples")
    (path / "examples").symlink_to(".")
    return path


@pytest.mark.parametrize(
    "line", [line for line in manual("calib-ros ") if line.split()[1] not in ("attach", "doctor")]
)
def test_a_command_in_the_manual_succeeds(line, folder, capsys, monkeypatch):
    monkeypatch.chdir(folder)
    monkeypatch.setenv("ROS_HOME", str(folder))
    status, text, errors = command(capsys, *shlex.split(line, comments=True)[1:])
    assert (status, bool(text)) == (0, True), text + errors


@pytest.mark.parametrize("page", ["hand-eye", "parts", "exports"])
def test_the_python_in_the_manual_runs(page, capsys):
    text = (ROOT / f"docs/{page}.md").read_text()
    code = re.search(r"```python\n(from calib_ros import.*?)```", text, re.S)[1]
    names = {"T_base_flange": TRUTH.robot, "T_sensor_target": TRUTH.sensor}
    exec(code, names)
    assert (names["result"].usable, "[[" in capsys.readouterr().out) == (True, True)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text()):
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
    run = subprocess.run(arguments, capture_output=True, text=True, check=True, cwd=ROOT)
    loaded = set(re.findall(r"\| +(\w+)", run.stderr))
    assert ("numpy" in loaded, loaded & {"cv2", "matplotlib", "scipy", "rosbags", "rclpy"}) == (
        True,
        set(),
    )
