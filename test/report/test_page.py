import json
import os
import re
import shutil
import subprocess
from dataclasses import replace
from html.parser import HTMLParser

import cv2
import numpy as np
import pytest
from numpy.testing import assert_allclose

import calib_ros
from calib_ros.files.results import from_json, to_json
from calib_ros.files.touches import add_touch
from calib_ros.planning.touch import Touch
from calib_ros.report.evidence import gather
from calib_ros.report.touches import show_touches
from calib_ros.sim import puma
from calib_ros.sim.camera import CAMERA, TARGET
from calib_ros.sim.cells import BOARD, LENS, SCENARIOS, FlawedCell
from calib_ros.sim.planes import PLATES, ProbingCell
from calib_ros.sim.rigs import INTRINSICS, TAG, Rig, RigScenario
from calib_ros.sim.scenes import SCENES
from calib_ros.vision.thumbnails import thumbnail, whole_size
from support import MOUNTS, command, inv, pose, scene, to_rows, write_csv

HOSTILE = "<script>alert(1)</script>\"'&"


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.text, self.headings, self.layers = [], "", [], {}
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        tag, attributes = self.tags[-1] if self.tags and data.strip() else ("", {})
        if attributes.get("id") == "scene":
            self.layers = json.loads(data)["layers"]
        elif tag not in ("script", "style"):
            self.text += data
        self.headings += [data] * (tag == "h2")

    def dots(self, layer):
        return [shape for shape in self.layers[layer] if shape["kind"] == "dot"]

    def label(self, text):
        return next(shape["points"][0] for shape in self.layers["frames"] if shape["text"] == text)

    def count(self, tag, kind):
        return sum(
            name == tag and attributes.get("class") == kind for name, attributes in self.tags
        )


def tcf(rng):
    staged = SCENES["tcf"](rng)
    flanges = puma.chain().pose(staged.stations[:8])
    return calib_ros.calibrate_tcf(
        flanges,
        [staged.read(T, rng)[:2] for T in flanges],
        "eye-in-hand",
        sensor_unit="px",
        tool_frame=HOSTILE,
    )


def kinematics(rng):
    values, labels = ProbingCell.off_nominal(rng).record(PLATES, 20, 5e-5, rng)
    return calib_ros.calibrate_kinematics(
        puma.chain().names,
        values,
        "planes",
        labels=labels,
        urdf=puma.urdf(),
        tip=puma.FLANGE_FRAME,
        tool_frame=HOSTILE,
    )


SPOTS = np.random.default_rng(0).uniform(0, 0.2, (12, 3))
KINDS = {
    "unusable": lambda rng: calib_ros.calibrate_hand_eye(
        *scene(turns=(0, 0, 1)).inputs, flange_frame=HOSTILE
    ),
    "tcp": lambda rng: calib_ros.calibrate_tcp(
        pose(rng.normal(size=(6, 3))) @ inv(pose(positions=[0, 0, 0.1])), tool_frame=HOSTILE
    ),
    "tcf": tcf,
    "part": lambda rng: calib_ros.correct_part(
        SPOTS, 0.001 + 0 * SPOTS, targets=SPOTS[:2], part_frame=HOSTILE
    ),
    "compensation": lambda rng: calib_ros.fit_compensation(SPOTS, 1.002 * SPOTS, region=HOSTILE),
    "kinematics": kinematics,
}


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_has_a_self_contained_page_on_which_names_stay_text(tmp_path, kind):
    fresh = KINDS[kind](np.random.default_rng(0))
    for result in (fresh, from_json(to_json(fresh), "it")):
        calib_ros.write_report(result, tmp_path / "it.html")
        page = Page(tmp_path / "it.html")
        assert HOSTILE in page.text
        assert ("Not usable" in page.text) == (kind == "unusable")
        assert not any(
            tag in ("link", "img") or {"src", "href"} & set(attributes)
            for tag, attributes in page.tags
        )
        assert [tag for tag, _ in page.tags].count("script") == 2
        assert len(page.dots("samples")) == len(result.residuals.m)
        assert not {"Why it misses", "Before and after", "The views"} & set(page.headings)
        assert bool(page.count("rect", "before")) == (
            kind in ("part", "compensation", "kinematics")
        )
        assert all(finding.message in page.text for finding in result.findings)


def test_the_command_marks_outliers_and_compares_with_an_earlier_result(capsys, tmp_path):
    truth = scene()
    calib_ros.save_result(
        calib_ros.calibrate_hand_eye(*scene(seed=1).inputs), tmp_path / "old.json"
    )
    truth.sensor[[3, 7]] = truth.sensor[[3, 7]] @ pose([0.4, 0, 0])
    arguments = [
        "hand-eye",
        truth.csv(tmp_path / "it.csv"),
        "--mount",
        truth.mount,
        "--before",
        tmp_path / "old.json",
        "--report",
    ]
    assert command(capsys, *arguments, tmp_path / "it.html")[0] == 0
    page = Page(tmp_path / "it.html")
    assert (page.count("rect", "aside"), page.count("rect", "kept")) == (4, 36)
    assert "Against the earlier calibration, 'sensor' in 'flange'" in page.text
    assert "never overwritten" in command(capsys, *arguments, tmp_path / "it.csv")[2]


def test_a_result_without_samples_has_a_page_too(tmp_path):
    calib_ros.write_report(
        calib_ros.calibrate_hand_eye([], [], "eye-in-hand"), tmp_path / "it.html"
    )
    assert "Too few samples" in Page(tmp_path / "it.html").text


def page_of(result, folder, **options):
    calib_ros.write_report(result, folder / "it.html", **options)
    return Page(folder / "it.html")


@pytest.mark.parametrize("mount", MOUNTS)
def test_the_cell_is_drawn_where_it_is_with_its_budget_and_its_misses(tmp_path, mount):
    cell = FlawedCell(replace(SCENARIOS["nominal URDF"], mount=mount), 0)
    seen = cell.record()
    result = calib_ros.calibrate_hand_eye(None, seen.T_sensor_target, mount, **cell.joints(seen))
    page = page_of(from_json(to_json(result), "it"), tmp_path)
    world, tool = ("target", "sensor") if mount == "eye-in-hand" else ("sensor", "target")
    assert_allclose(page.label(world), inv(cell.base)[:3, 3], atol=0.01)
    tools = (seen.T_base_flange @ cell.tool)[:, :3, 3]
    assert_allclose([dot["points"][0] for dot in page.dots("samples")], tools, atol=0.01)
    assert np.linalg.norm(tools - page.label(tool), axis=1).min() < 0.01
    assert all(f"{name}, °" in page.text for name in cell.robot.chain.names)
    assert all(row["action"] in page.text for row in result.details["remedies"])
    assert f"to {1000 * result.details['remedies'][0]['range_m'][1]:.2f} mm." in page.text
    assert page.count("svg", "plane") == 2
    dot = page.dots("miss")[40]
    expected = calib_ros.predict_miss(result, dot["points"])[0]
    assert float(dot["text"].split()[2]) == pytest.approx(1000 * expected, rel=0.03)


def test_a_drift_is_marked_along_its_axis_and_noise_is_not(tmp_path):
    def marked(truth):
        page = page_of(calib_ros.calibrate_hand_eye(*truth.inputs), tmp_path)
        return [a["class"] for _, a in page.tags if "trend" in a.get("class", "") and a["points"]]

    truth = scene(count=40)
    assert marked(truth) == []
    truth.robot[:, 1, 3] += np.linspace(0, 0.003, 40)
    assert marked(truth) == ["trend y"]


def test_an_even_miss_is_told_and_not_mapped(tmp_path):
    page = page_of(calib_ros.calibrate_hand_eye(*scene().inputs), tmp_path)
    assert ("It is about the same" in page.text, page.count("svg", "plane")) == (True, 0)


def test_the_page_shows_the_samples_as_the_fixes_leave_them():
    cell = FlawedCell(SCENARIOS["ideal"], 0)
    seen = cell.record()
    readings = np.delete(seen.T_sensor_target, 2, axis=0)
    arguments = {**cell.joints(seen), "joint_values": np.degrees(seen.joint_values)}
    fixes = ["joints=deg", "drop-robot=2"]
    result = calib_ros.calibrate_hand_eye(None, readings, "eye-in-hand", fixes=fixes, **arguments)
    evidence = gather(result)
    assert_allclose(evidence.joints["ur_joint3"], np.delete(seen.joint_values[:, 2], 2))
    assert_allclose(np.linalg.norm(evidence.errors, axis=1), result.residuals.m, atol=1e-6)

    touches = pose(np.random.default_rng(0).normal(size=(9, 3))) @ pose(positions=[0, 0, -0.1])
    result = calib_ros.calibrate_tcp(inv(touches), fixes=["invert-robot", "drop-rows=0-1"])
    assert_allclose(gather(result).flanges, touches[2:], atol=1e-9)
    assert_allclose(gather(result).errors, np.zeros((7, 3)), atol=1e-7)


@pytest.mark.parametrize(("shift", "words"), [(0.0, "still fits"), (0.01, "has moved")])
def test_a_check_says_whether_it_still_fits(tmp_path, shift, words):
    truth = scene()
    fresh = scene(count=5, seed=1, tool=truth.tool @ pose(positions=[shift, 0, 0]))
    stored = calib_ros.calibrate_hand_eye(*truth.inputs)
    text = page_of(calib_ros.check_hand_eye(stored, fresh.robot, fresh.sensor), tmp_path).text
    assert (words in text, "usable" in text.lower()) == (True, False)
    assert f"When calibrated{1000 * stored.residuals.held_out_m:.2f} mm" in text


def test_200_noisy_images_stay_under_5_mb_with_the_worst_view_first(tmp_path):
    cell = FlawedCell(replace(SCENARIOS["ideal"], count=200), 0)
    seen = cell.record()
    seen.corners[50] = seen.corners[50, ::-1]  # A detector may number this board from either end.
    seen.corners[7] += (30, 40)
    optics = {"target": BOARD.spec, "camera": LENS.fields()}
    result = calib_ros.calibrate_from_corners(
        seen.T_base_flange, seen.corners, "eye-in-hand", **optics
    )
    grain = np.random.default_rng(0).integers(0, 256, (180, 320), dtype=np.uint8)
    image = cv2.resize(grain, (1280, 720), interpolation=cv2.INTER_NEAREST)
    page = page_of(result, tmp_path, images=[image] * 199 + [tmp_path / "lost.png"])
    assert (tmp_path / "it.html").stat().st_size < 5e6
    assert [tag for tag, _ in page.tags].count("image") == 199
    errors = re.findall(r"Sample (\d+).*?: ([\d.]+) px", page.text)
    assert (errors[0][0], float(errors[0][1])) == ("7", pytest.approx(50, abs=0.5))
    assert (len(errors), float(errors[1][1]) < 0.5) == (200, True)
    with pytest.raises(calib_ros.CalibrationError, match="each of the 200 views"):
        page_of(result, tmp_path, images=[image])


def test_the_command_shows_each_view_on_its_own_image(capsys, tmp_path):
    rng = np.random.default_rng(0)
    board = SCENES["images"](rng)
    flanges = puma.chain().pose(board.stations[:8])
    write_csv(tmp_path / "poses.csv", ["x", "y", "z", "qx", "qy", "qz", "qw"], to_rows(flanges))
    (tmp_path / "images").mkdir()
    for row, flange in enumerate(flanges):
        image = board.read(flange, rng)
        cv2.imwrite(str(tmp_path / f"images/{row}.png"), image * (row != 2))
    (tmp_path / "lens.json").write_text(json.dumps(CAMERA.fields()))
    arguments = ["hand-eye", tmp_path / "poses.csv", "--mount", "eye-in-hand", "--json"]
    arguments += ["--images", tmp_path / "images", "--camera", tmp_path / "lens.json"]
    text = command(capsys, *arguments, "--target", TARGET.spec, "--report", tmp_path / "it.html")[1]
    page = Page(tmp_path / "it.html")
    assert ("Sample 2, 3.png" in page.text, "of 640 × 480" in page.text) == (True, True)
    assert [tag for tag, _ in page.tags].count("image") == 7
    stored = from_json(text, "it")
    assert "image_height: 480" in calib_ros.export_result(stored, "camera")
    assert page_of(stored, tmp_path).count("path", "predicted") == 7


@pytest.mark.skipif(not shutil.which("chromium"), reason="there is no chromium on the PATH")
def test_the_script_runs_in_a_browser_under_the_pages_own_policy(tmp_path):
    calib_ros.write_report(KINDS["tcp"](np.random.default_rng(0)), tmp_path / "it.html")
    flags = [
        "--headless",
        "--disable-gpu",
        "--disable-quic",
        "--no-first-run",
        "--disable-background-networking",
        "--disable-component-update",
        "--disable-sync",
        "--dump-dom",
    ] + ["--no-sandbox"] * (os.geteuid() == 0)
    arguments = ["chromium", *flags, f"--user-data-dir={tmp_path}/profile", tmp_path / "it.html"]
    run = subprocess.run(arguments, capture_output=True, timeout=300, check=True)
    assert b'<figure id="cell" class="live">' in run.stdout


def test_a_cell_shows_every_frame_and_each_cameras_corners(tmp_path):
    rig = Rig(RigScenario(cameras=3, tags=6, rows=90, flipped=0.0), 0)
    seen = rig.record()
    on = {name: rig.robot.flange if up == "flange" else up for name, up in rig.on.items()}
    names = seen.sensors.tolist(), seen.targets.tolist()
    result = calib_ros.calibrate_cell(
        None,
        seen.corners,
        *names,
        {name: parent for name, parent in on.items() if name in names[0] + names[1]},
        cameras={"*": {"intrinsics": INTRINSICS}},
        boards={"*": TAG.spec},
        urdf=rig.robot.urdf,
        joint_names=rig.robot.chain.names,
        joint_values=seen.joint_values,
    )
    page = page_of(replace(from_json(to_json(result), "it"), estimates={}), tmp_path)
    for tag in set(names[1]):
        assert_allclose(page.label(tag), rig.truth[tag][:3, 3], atol=0.03)
    assert sum(heading.startswith("Coverage") for heading in page.headings) == 3
    errors = np.array(re.findall(r"Sample \d+: ([\d.]+) px", page.text), float)
    assert (0.2 < np.median(errors) < 1.0, "arm" in page.layers) == (True, True)
    assert calib_ros.export_result(result, "kuka").count("TOOL_DATA") == 3


def test_touch_tests_join_a_stored_page_and_leave_the_rest_of_it(tmp_path):
    stored, page = tmp_path / "000001.json", tmp_path / "000001.html"
    result = KINDS["tcp"](np.random.default_rng(0))
    calib_ros.save_result(result, stored)
    page.write_text("<p>A page of the first release, which has no place for them.</p>")
    add_touch(stored, Touch(HOSTILE, 3, [0, 0, 0.1], [0.5, 0, 0], [0.5, 0.0004, 0.0003], 0.0006))
    show_touches(stored)
    assert "The real miss was 0.50 mm, and 0.60 mm was expected" in Page(page).text
    assert ("The touch agrees" in Page(page).text, HOSTILE in Page(page).text) == (True, True)

    calib_ros.write_report(result, page, before=result)
    assert "Touch tests" not in Page(page).headings
    add_touch(
        stored, Touch("<!-- end of touch tests -->", 4, [0] * 3, [0] * 3, [0, 0, 0.002], 6e-4)
    )
    for _ in range(2):
        show_touches(stored)
        shown = Page(page)
        assert (shown.headings.count("Touch tests"), shown.text.count("TOO FAR")) == (1, 1)
        assert "1 of 2 touches missed by more" in shown.text
        assert "Before and after" in shown.headings


def test_a_thumbnail_is_a_small_jpeg_that_knows_its_images_size():
    grey = np.tile(np.linspace(0, 255, 1280).astype(np.uint8), (720, 1))
    data = thumbnail(grey)
    small = cv2.imdecode(np.frombuffer(data, np.uint8), cv2.IMREAD_GRAYSCALE)
    assert (whole_size(data), small.shape) == ((1280, 720), (225, 400))
    assert whole_size(cv2.imencode(".jpg", grey)[1].tobytes()) is None
