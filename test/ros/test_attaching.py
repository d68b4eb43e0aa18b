"""The frames node starts before, between and after the drivers, and never takes their frames."""

import json
import signal

from calib_ros import srv
from calib_ros.files.results import to_json
from calib_ros.files.store import Store
from drivers import OPTICAL, Drivers, ParentWatch, pause, true_result

RESULT = true_result()


def start_frames(sandbox, **parameters):
    node = sandbox.start("frames", store=str(sandbox.folder), listen_time=0.4, **parameters)
    sandbox.wait(lambda: "stored in" in sandbox.log(node), "the frames node")
    return node


def wait_for_log(sandbox, node, text):
    sandbox.wait(lambda: text in sandbox.log(node), repr(text))


def test_a_result_of_the_release_waits_for_each_driver_and_is_then_remembered(
    sandbox, other_sandbox
):
    Store(sandbox.folder).add("camera", RESULT)
    watch, cell, node = ParentWatch(sandbox), Drivers(sandbox), start_frames(sandbox)
    wait_for_log(sandbox, node, f"it waits for base_link, {OPTICAL}, tool0")
    cell.start_state_publisher()
    wait_for_log(sandbox, node, f"it waits for {OPTICAL}.")
    assert "is not on tf yet" in sandbox.call(srv.ListCalibrations, "list").message
    assert set(watch.parents) == {"base_link", "tool0"}
    cell.start_camera()
    watch.expect(RESULT)
    assert watch.second_parents() == {}

    # The next day it starts first, and need not wait.
    watch, cell = ParentWatch(other_sandbox), Drivers(other_sandbox)
    other_sandbox.start("frames", store=str(sandbox.folder), listen_time=0.1)
    other_sandbox.wait(lambda: watch.parents, "the frames")
    assert watch.parents == {"camera_link": {"tool0"}, "target": {"base_link"}}
    cell.start_all()
    watch.expect(RESULT)
    assert watch.second_parents() == {}


def test_a_node_that_is_held_up_at_start_hears_the_tree_before_it_applies(sandbox):
    watch, node = ParentWatch(sandbox), start_frames(sandbox)
    node.send_signal(signal.SIGSTOP)
    try:
        Drivers(sandbox).start_all()
        pause(sandbox, 1.5)
    finally:
        node.send_signal(signal.SIGCONT)
    applied = sandbox.call(srv.ApplyCalibration, "apply", json=to_json(RESULT))
    assert [item.child_frame_id for item in applied.published] == ["camera_link", "target"]
    watch.expect(RESULT)
    assert watch.second_parents() == {}


def test_a_camera_without_tf_is_known_by_its_messages_and_a_tag_out_of_view_keeps_its_parent(
    sandbox,
):
    tag, calibrated = true_result(target_frame="tag"), true_result(target_frame="tag_calibrated")
    Store(sandbox.folder).add("camera", tag)
    header = {"format": 1, "sensor_topic": "", "sensor_frame": OPTICAL, "target_frame": "tag"}
    (sandbox.folder / "samples.jsonl").write_text(json.dumps(header) + "\n")
    watch, cell = ParentWatch(sandbox), Drivers(sandbox)
    cell.start_state_publisher()
    cell.start_detector()
    start_frames(sandbox)
    watch.expect(calibrated)
    cell.start_tag_detector("tag")
    sandbox.wait(lambda: "tag" in watch.parents, "the tag")
    assert watch.second_parents() == {}


def test_a_result_applied_without_a_cell_leaves_the_base_alone_and_is_not_taken_for_attached(
    sandbox,
):
    watch, node = ParentWatch(sandbox), start_frames(sandbox)
    applied = sandbox.call(srv.ApplyCalibration, "apply", json=to_json(RESULT))
    assert "connects to no robot yet" in applied.message
    assert [item.child_frame_id for item in applied.published] == [OPTICAL, "target"]
    sandbox.stop(node)
    Drivers(sandbox).start_state_publisher()
    (sandbox.folder / "hand-eye/000001.tf").write_text("{")
    node = start_frames(sandbox, free_frames=f"other {OPTICAL}")
    wait_for_log(sandbox, node, f"published tool0 -> {OPTICAL}")
    assert "000001.tf is damaged" in sandbox.log(node)
    assert watch.second_parents() == {}
