import numpy as np
from tf2_msgs.msg import TFMessage

from calib_ros import calibrate_hand_eye, srv
from calib_ros.files.results import to_json
from calib_ros.nodes.common.convert import to_time, to_transform
from cell import LATCHED, Player, StaticTree
from support import pose, scene

RESULT = calibrate_hand_eye(*scene().inputs)


def apply(sandbox, text, name=""):
    return sandbox.call(srv.ApplyCalibration, "apply", json=text, name=name)


def test_a_camera_driver_that_starts_later_keeps_its_optical_frame(sandbox):
    sandbox.start("frames", listen_time=0.1)
    tree = StaticTree(sandbox)
    assert apply(sandbox, to_json(RESULT)).success
    tree.expect(RESULT)
    driver = sandbox.node.create_publisher(TFMessage, "/tf_static", LATCHED)
    optical = to_transform("camera_link", "sensor", pose([1, 0, 1], [0, 0.02, 0]), to_time(0))
    driver.publish(TFMessage(transforms=[optical]))
    for listener in (tree, None):
        listener = listener or StaticTree(sandbox)
        sandbox.wait(
            lambda heard=listener: {"camera_link", "sensor"} <= set(heard.links),
            "the camera's root",
        )
        listener.expect(RESULT)
        assert (listener.links["camera_link"][0], listener.links["sensor"][0]) == (
            "flange",
            "camera_link",
        )


def test_what_must_not_be_published_is_refused_and_the_old_result_stays(sandbox):
    store = sandbox.folder / "store"
    sandbox.start("frames", store=str(store))
    assert apply(sandbox, to_json(RESULT)).success
    for text, name, cause in [
        (to_json(calibrate_hand_eye(*scene(turns=(0, 0, 1)).inputs)), "", "never published"),
        ("{", "", "not JSON"),
        (to_json(RESULT).replace('"sensor"', '"flange"'), "", "two different tf frame names"),
        (to_json(RESULT), "../outside", "cannot name a calibration"),
    ]:
        response = apply(sandbox, text, name)
        assert not response.success
        assert cause in response.message
    assert [path.relative_to(store).as_posix() for path in sandbox.folder.rglob("*.json")] == [
        "hand-eye/000001.json"
    ]
    stored = sandbox.call(srv.GetCalibration, "get").calibration
    assert np.array_equal(stored.transforms[0].covariance, RESULT.tool.covariance.ravel())
    assert (
        "those in force: hand-eye" in sandbox.call(srv.GetCalibration, "get", name="other").message
    )
    StaticTree(sandbox).expect(RESULT)


def test_a_damaged_file_is_reported_and_the_others_are_published(sandbox):
    for name, text in (("good", to_json(RESULT)), ("bad", "{}")):
        (sandbox.folder / name).mkdir()
        (sandbox.folder / name / "000001.json").write_text(text)
    player = Player(sandbox)
    player.robot = player.sensor = pose()
    node = sandbox.start("frames", store=str(sandbox.folder), listen_time=0.1)
    StaticTree(sandbox).expect(RESULT)
    assert "'bad' is not published" in sandbox.log(node)
