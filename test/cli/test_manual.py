"""The manual's commands and Python run as they are written, and its links lead somewhere."""

import re
import shlex
import subprocess
import sys

import cv2
import numpy as np
import pytest
import yaml

from bags import record_scene, recorder
from calib_ros import calibrate_hand_eye, save_result
from calib_ros.sim import puma
from calib_ros.sim.camera import CAMERA
from calib_ros.sim.scenes import SCENES
from support import PAIR_HEADER, ROOT, command, inv, manual, pose, scene, to_rows, write_csv

POSE = ["x", "y", "z", "qx", "qy", "qz", "qw"]
TRUTH = scene(count=10)
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Every file that the manual's commands name."""
    path, rng = tmp_path_factory.mktemp("manual"), np.random.default_rng(0)
    TRUTH.csv(path / "samples.csv")
    scene(count=4, seed=1).csv(path / "fresh.csv")
    save_result(calibrate_hand_eye(*TRUTH.inputs), path / "result.json")
    save_result(calibrate_hand_eye(*scene(seed=2).inputs), path / "newer.json")
    saved = [
        {"effector_wrt_world": a.ravel().tolist(), "object_wrt_sensor": b.ravel().tolist()}
        for a, b in zip(TRUTH.robot, TRUTH.sensor, strict=True)
    ]
    (path / "saved.yaml").write_text(yaml.safe_dump(saved))
    with recorder(path / "my_bag") as bag:
        record_scene(bag, TRUTH)
        links = ("base_link", "base", np.eye(4)), ("flange", "tool0", np.eye(4))
        bag.tf(1e9, *links, topic="/tf_static")
    touches = pose(rng.uniform(-0.7, 0.7, (6, 3))) @ inv(pose(positions=[0, 0, 0.2]))
    write_csv(path / "touches.csv", POSE, to_rows(touches))
    spots = np.array([[x, y, 0.1] for x in (0.3, 0.4, 0.5) for y in (0, 0.1)])
    write_csv(path / "features.csv", ["x", "y", "z", "dx", "dy"], np.c_[spots, [[1e-3, 0]] * 6])
    write_csv(path / "targets.csv", POSE[:3], [[0.4, 0.05, 0.1]])
    names = [f"{side}_{axis}" for side in ("nominal", "reached") for axis in "xyz"]
    write_csv(path / "map.csv", names, np.c_[spots, 1.002 * spots])

    dot, board, plates = (SCENES[name](rng) for name in ("tcf", "images", "planes"))
    flanges = puma.chain().pose(dot.stations[:9])
    dots = [dot.read(flange, rng)[:2] for flange in flanges]
    write_csv(path / "moves.csv", PAIR_HEADER[:9], np.c_[to_rows(flanges), dots])
    flanges = puma.chain().pose(board.stations[:8])
    write_csv(path / "poses.csv", POSE, to_rows(flanges))
    (path / "images").mkdir()
    for index, flange in enumerate(flanges):
        cv2.imwrite(str(path / f"images/{index}.png"), board.read(flange, rng))
    lens = {
        "camera_matrix": {"data": [600, 0, 322, 0, 602, 238, 0, 0, 1]},
        "distortion_coefficients": {"data": CAMERA.distortion.tolist()},
    }
    (path / "camera.yaml").write_text(yaml.safe_dump(lens))
    rows = [[*puma.chain().names, "feature"], *np.c_[plates.stations.astype(str), plates.labels]]
    (path / "contacts.csv").write_text("\n".join(map(",".join, rows)))
    (path / "robot.urdf").write_text(puma.urdf().replace(puma.FLANGE_FRAME, "tool0"))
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
