"""A cell with two cameras and a tag on tf, described and calibrated in a real browser."""

import re
import time
from functools import cache

import numpy as np
import pytest
from sensor_msgs.msg import CameraInfo, Image
from tf2_msgs.msg import TFMessage

from browser import chromium, needs_chromium, press
from calib_ros import srv
from calib_ros.files.results import from_json
from calib_ros.geometry import se3
from calib_ros.nodes.common.convert import to_image, to_time, to_transform
from calib_ros.nodes.sim_cell.practice import start_console
from calib_ros.sim.camera import CAMERA, HEIGHT, TARGET, WIDTH, Renderer
from cell import StaticTree, held
from drivers import CHAIN, STATIONS, TRUTH, Drivers, spinning

pytestmark = needs_chromium
expect = pytest.importorskip("playwright.sync_api").expect
BOARD = se3.inverse(TRUTH.base) @ se3.pose(None, -TARGET.points.mean(axis=0))
CAMERAS = {"left": TRUTH.tool, "right": TRUTH.tool @ se3.pose(se3.exp([0, -0.1, 0]), [0.04, 0, 0])}
TRIES = 4
CEILING, TAG = se3.pose(se3.exp([3.0, 0.2, 0]), [0.5, 0, 1.5]), se3.pose(None, [0.05, 0, 0.02])


def start_sensors(sandbox, drivers):
    node, renderer, rng = sandbox.node, Renderer(TARGET, CAMERA), np.random.default_rng(0)
    fx, fy, cx, cy = CAMERA.intrinsics.tolist()
    info = CameraInfo(width=WIDTH, height=HEIGHT, k=[fx, 0.0, cx, 0.0, fy, cy, 0.0, 0.0, 1.0])
    info.d, info.distortion_model = CAMERA.distortion.tolist(), CAMERA.distortion_model
    images = {name: node.create_publisher(Image, f"/{name}/image_raw", 1) for name in CAMERAS}
    infos = {name: node.create_publisher(CameraInfo, f"/{name}/camera_info", 1) for name in CAMERAS}
    on_tf = node.create_publisher(TFMessage, "/tf", 10)

    @cache
    def picture(name, values):
        camera = CHAIN.pose(np.array(values)) @ CAMERAS[name]
        return to_image(renderer.render(se3.inverse(camera) @ BOARD, rng))

    def publish():
        values, stamp = drivers.values, to_time(time.time_ns())
        for name in CAMERAS:
            for publisher, message in ((images, picture(name, tuple(values))), (infos, info)):
                message.header.stamp, message.header.frame_id = stamp, name
                publisher[name].publish(message)
        seen = se3.inverse(CEILING) @ CHAIN.pose(values) @ TAG
        on_tf.publish(TFMessage(transforms=[to_transform("top_optical", "tag:7", seen, stamp)]))

    node.create_timer(0.25, publish)


def describe_the_cell(tab):
    def frame(name):
        return tab.get_by_role("group", name=name, exact=True)

    tab.get_by_role("button", name="Several sensors").click()
    expect(tab.get_by_text("Add a sensor.", exact=True)).to_be_visible()
    for source, name, parent in (
        ("/left/image_raw", "left", "tool0"),
        ("/right/image_raw", "right", "left"),
        ("tf:tag:7", "top_optical", "base_link"),
    ):
        tab.get_by_label("Add a sensor").select_option(source)
        frame(name).get_by_label("Fixed to").select_option(parent)
    frame("target").get_by_label("Name").fill("tag")
    tab.keyboard.press("Tab")
    frame("tag").get_by_label("Fixed to").select_option("tool0")
    expect(tab.get_by_text("Choose what carries 'board'.")).to_be_visible()
    frame("board").get_by_label("Fixed to").select_option("base_link")
    frame("board").get_by_label("Kind of target").select_option("charuco")
    for label, size in (("Square's side, mm", "36"), ("Marker's side, mm", "27")):
        tab.get_by_label(label).fill(size)
        tab.keyboard.press("Tab")
        expect(tab.get_by_alt_text("The target")).to_have_attribute("src", re.compile(f"{size}mm"))
    checks = tab.get_by_role("region", name="Checks")
    expect(checks).to_contain_text("sensors: 3; targets: 2")
    expect(checks.locator("li.bad")).to_have_count(0)
    press(tab, "Save and start")


def take(tab, held):
    """As an operator would: on a busy machine a camera may give nothing in time."""
    count = tab.locator("#count")
    for _ in range(TRIES):
        expect(tab.get_by_text("Ready: the robot is still")).to_be_visible()
        expect(tab.get_by_role("button", name="Take sample")).to_be_enabled()
        tab.keyboard.press("Space")
        expect(count).not_to_have_text(str(held))
        if count.inner_text() == str(held + 3):
            return
        tab.keyboard.press("u")
        expect(count).to_have_text(str(held))
    pytest.fail(f"{TRIES} takes in a row lacked a sensor")


def test_three_sensors_are_chosen_on_the_page_and_reach_tf_static(sandbox):
    drivers = Drivers(sandbox)
    drivers.start_arm()
    drivers.start_state_publisher()
    start_sensors(sandbox, drivers)
    patient = sandbox.folder / "patient.yaml"
    patient.write_text("/**: {ros__parameters: {fault_timeout: 60.0}}")
    address = start_console(sandbox, config=str(patient))[1]
    with chromium() as browser, spinning(sandbox):
        tab = browser.open(address)
        describe_the_cell(tab)
        expect(tab.get_by_role("region", name="Sensors").locator("li.good")).to_have_count(3)
        take(tab, 0)
        tab.keyboard.press("u")
        expect(tab.locator("#count")).to_have_text("0")
        for index, drivers.values in enumerate(STATIONS):
            take(tab, 3 * index)
        press(tab, "Judge")
        expect(tab.locator("#verdict")).to_have_text("Usable")
        press(tab, "Publish")
        press(tab, "Publish now")
        tab.get_by_label("Camera", exact=True).select_option("right")
        expect(tab.get_by_text(re.compile(r"Prediction is off by 0\.\d+ px"))).to_be_visible()
        tab.get_by_label("Target to touch").select_option("board")
        tab.get_by_label("Tip z, mm").fill("150")
        tab.keyboard.press("Tab")
        press(tab, "Locate the corner")
        expect(tab.get_by_text("Corner 0 is located")).to_be_visible()
        press(tab, "Watch for drift")
        expect(tab.locator("#drift.good")).to_be_visible()
        assert browser.errors == []

    pairs = {(sample.sensor_frame, sample.target_frame) for sample in held(sandbox)}
    assert pairs == {("left", "board"), ("right", "board"), ("top_optical", "tag")}
    result = from_json(sandbox.call(srv.GetCalibration, "get").calibration.json, "the result")
    StaticTree(sandbox).expect(result)
    stereo = se3.inverse(CAMERAS["left"]) @ CAMERAS["right"]
    truths = {
        "left": TRUTH.tool,
        "right": stereo,
        "board": BOARD,
        "top_optical": CEILING,
        "tag": TAG,
    }
    for name, truth in truths.items():
        assert result.transforms[name].matrix == pytest.approx(truth, abs=2e-3), name
    (report,) = sandbox.folder.glob("**/cell/*.html")
    assert report.read_text().count("data:image/jpeg") == 2 * len(STATIONS)
    assert "internal error" not in sandbox.clues()
