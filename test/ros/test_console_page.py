"""The console in a real browser, over real nodes."""

import re
from dataclasses import replace

import numpy as np
import pytest
import yaml
from tf2_msgs.msg import TFMessage

from browser import LAPTOP, TABLET, chromium, needs_chromium, press
from calib_ros import srv
from calib_ros.files.results import from_json, to_json
from calib_ros.nodes.common.convert import to_time, to_transform
from calib_ros.nodes.sim_cell.practice import start_console
from calib_ros.sim.scenes import SCENES
from cell import LATCHED, StaticTree, held

pytestmark = needs_chromium
expect = pytest.importorskip("playwright.sync_api").expect
MARKUP = "<img src=x onerror=window.isInjected=1>"
LIMITS = {"max_speed": 0.5, "max_joint_speed": 2.0, "stale_time": 10.0, "fault_timeout": 60.0}


def in_force(sandbox):
    return from_json(sandbox.call(srv.GetCalibration, "get").calibration.json, "the result")


def go_to(tab, step):
    tab.get_by_role("link", name=step, exact=True).click()


def has_samples(tab, count):
    expect(tab.locator("#count")).to_have_text(str(count))


def set_up(tab):
    expect(tab.get_by_label("Flange frame")).to_have_value("puma_flange")
    expect(tab.get_by_label("Base frame")).to_have_value("puma_base")
    expect(tab.get_by_role("button", name="Save and start")).to_be_disabled()
    tab.get_by_role("button", name="Eye in hand").click()
    tab.get_by_label("Kind of target").select_option("charuco")
    for label, size in (("Square's side, mm", "36"), ("Marker's side, mm", "27")):
        tab.get_by_label(label).fill(size)
        tab.keyboard.press("Tab")
        expect(tab.get_by_alt_text("The target")).to_have_attribute("src", re.compile(f"{size}mm"))
    checks = tab.get_by_role("region", name="Checks")
    tab.get_by_label("Flange frame").select_option("puma_base")
    expect(checks.locator("li.bad").first).to_contain_text("puma_base")
    tab.get_by_label("Flange frame").select_option("puma_flange")
    expect(checks.locator("li.bad")).to_have_count(0)
    expect(checks).to_contain_text(MARKUP)
    tab.reload()
    expect(tab.get_by_label("Square's side, mm")).to_have_value("36")
    press(tab, "Save and start")


def collect_by_hand(tab, sandbox):
    expect(tab.get_by_text("Target found")).to_be_visible()
    expect(tab.get_by_text("Ready: the robot is still")).to_be_visible()
    tab.keyboard.press("Space")
    has_samples(tab, 1)
    expect(tab.get_by_text("This pose has been taken")).to_be_visible()
    press(tab, "Turn about +z")
    expect(tab.get_by_text("Ready: the robot is still")).to_be_visible()
    tab.keyboard.press("a")
    has_samples(tab, 2)
    assert sandbox.call(srv.TakeSample, "take_sample", label=MARKUP).success
    expect(tab.get_by_role("region", name="Samples")).to_contain_text(MARKUP)
    tab.keyboard.press("u")
    has_samples(tab, 2)
    second = held(sandbox)[1].id
    press(tab, "Drop sample 0")
    has_samples(tab, 1)
    assert [sample.id for sample in held(sandbox)] == [second]


def begin_a_move(tab):
    press(tab, "Plan a move")
    press(tab, "Show the plan")
    expect(tab.get_by_text("NO collisions were checked")).to_be_visible()
    expect(tab.get_by_role("button", name="Move the robot")).to_be_disabled()
    tab.get_by_label("The space is clear").check()
    press(tab, "Move the robot")


def publish(tab, number):
    go_to(tab, "Judge")
    expect(tab.locator("#verdict")).to_have_text("Usable")
    press(tab, "Publish")
    press(tab, "Publish now")
    expect(tab.get_by_text(f"In force: hand-eye, number {number}")).to_be_visible()


def check_that_a_fitted_lens_is_waited_for(tab, sandbox, result):
    lens = {**result.details["camera"], "intrinsics": [610.0, 612.0, 322.0, 238.0]}
    fitted = replace(
        result,
        details={**result.details, "camera": lens},
        settings={**result.settings, "fit_intrinsics": True},
    )
    assert sandbox.call(srv.ApplyCalibration, "apply", json=to_json(fitted)).waits_for == ["lens"]
    expect(tab.get_by_text("Waiting: hand-eye, number 4")).to_be_visible()
    press(tab, "Publish regardless")
    press(tab, "Publish now")
    expect(tab.get_by_text("In force: hand-eye, number 5")).to_be_visible()


def check_layout(tab):
    """Nothing is cut off sideways, and nothing covers Stop, however far a screen is scrolled."""
    for size in (TABLET, LAPTOP):
        tab.set_viewport_size(size)
        for step in ("Collect", "Judge", "Apply"):
            go_to(tab, step)
            expect(tab.locator(f"main .{step.lower()}")).to_be_visible()
            main = tab.locator("main")
            assert main.evaluate("e => (e.scrollTop = 9999, e.scrollWidth <= e.clientWidth)"), step
            expect(tab.locator("#stop")).to_be_in_viewport(ratio=1)
            tab.locator("#stop").click(trial=True)


def test_a_cell_is_calibrated_from_nothing_to_tf_static(sandbox):
    limits = sandbox.folder / "limits.yaml"
    limits.write_text(yaml.safe_dump({"/**": {"ros__parameters": LIMITS}}))
    sandbox.start("sim_cell", scene="images", driven=True, image_rate=3.0)
    sandbox.node.create_publisher(TFMessage, "/tf_static", LATCHED).publish(
        TFMessage(transforms=[to_transform(MARKUP, "shelf", np.eye(4), to_time(0))])
    )
    _, address = start_console(sandbox, config=str(limits), allow_motion=True, page_timeout=30.0)
    tree = StaticTree(sandbox)
    with chromium() as browser:
        tab = browser.open(address)
        set_up(tab)
        collect_by_hand(tab, sandbox)
        begin_a_move(tab)
        has_samples(tab, 7)
        expect(tab.get_by_text("Next: In the axes of 'puma_flange'")).to_be_visible()
        expect(tab.locator("#sigma")).to_contain_text("mm")
        assert not tab.evaluate("window.isInjected")

        publish(tab, 1)
        for number in (0, 1):  # The run's own, and the stored one.
            assert tab.request.get(f"{address}report/{number}").text().count("data:image/jpeg") == 7
        first = in_force(sandbox)
        tree.expect(first)
        truth = SCENES["images"](np.random.default_rng(0)).truths["tool"]
        assert np.linalg.norm(first.tool.matrix[:3, 3] - truth[:3, 3]) < 0.002
        expect(tab.get_by_text(re.compile(r"Prediction is off by 0\.\d+ px"))).to_be_visible()
        tab.get_by_label("Export as").select_option("kuka")
        expect(tab.locator("pre")).to_contain_text(f"X {1000 * first.tool.matrix[0, 3]:.4f}")

        go_to(tab, "Judge")
        tab.get_by_role("button", name=re.compile("^Sample 3:")).click()
        press(tab, "Drop it")
        expect(tab.get_by_role("button", name=re.compile("^Sample 6:"))).to_have_count(0)
        publish(tab, 2)
        tree.expect(in_force(sandbox))
        assert not tree.shows(first.tool.parent, first.tool.child, first.tool.matrix)
        press(tab, "Roll back to number 1")
        press(tab, "Roll back now")
        expect(tab.get_by_text("In force: hand-eye, number 3")).to_be_visible()
        tree.expect(first)
        check_that_a_fitted_lens_is_waited_for(tab, sandbox, first)
        check_layout(tab)

        go_to(tab, "Collect")
        begin_a_move(tab)
        expect(tab.get_by_text("Moving to pose")).to_be_visible()
        tab.close()
        other = browser.open(address, TABLET)
        expect(other.get_by_text("The move was stopped: its page went away")).to_be_visible()
        assert len(held(sandbox)) < 6
        assert browser.errors == []
        assert all(url.startswith((address, "blob:")) for url in browser.requests)
