import numpy as np
import pytest

from calib_ros import CalibrationError
from calib_ros.capture.kinds import view_arguments
from calib_ros.capture.sample import Reading, View
from calib_ros.vision.camera import Camera
from calib_ros.vision.pose import reproject
from calib_ros.vision.rectification import Rectification
from calib_ros.vision.targets import parse_target
from support import pose

TARGET = parse_target("chessboard:9x6:20mm")
INTRINSICS = [435.0, 435.0, 424.0, 240.0]  # Like a D405's at 848 x 480.
CAMERAS = {
    False: Camera.of({"intrinsics": INTRINSICS, "distortion": [-0.055, 0.06, 0, 0, -0.02]}),
    True: Camera.of({"intrinsics": INTRINSICS}),
}


def views(rectified, count=12, noise=0.07):
    rng = np.random.default_rng(0)
    poses = pose(
        rng.uniform(-0.4, 0.4, (count, 3)),
        rng.uniform([-0.14, -0.07, 0.17], [-0.02, -0.03, 0.24], (count, 3)),
    )
    pixels = reproject(poses, TARGET.points, CAMERAS[rectified])[0]
    return pixels + rng.normal(0, noise, pixels.shape)


def vote(topic, corners):
    lens = Rectification(CAMERAS, topic)
    for view in corners:
        lens.add(view, TARGET.points)
    return lens


@pytest.mark.parametrize("rectified", [False, True])
@pytest.mark.parametrize("topic", ["/image_rect", "/color/image_rect_raw", "/image"])
def test_the_corners_overrule_the_name(topic, rectified):
    lens = vote(topic, views(rectified))
    assert (lens.rectified, lens.is_shown) == (rectified, True)


@pytest.mark.parametrize(
    ("topic", "rectified"),
    [
        ("/left/image_rect_color", True),
        ("/color/image_rect_raw", False),
        ("/direct/corrected", False),
    ],
)
def test_corners_that_do_not_tell_leave_it_to_the_names_words(topic, rectified):
    lens = vote(topic, views(not rectified, noise=1.5))
    assert (lens.rectified, "do not tell" in lens.verdict()) == (rectified, True)


def test_samples_from_before_the_corners_decided_count_unless_the_images_really_changed():
    def readings(corners, rectified):
        return [Reading(0, view=View(c, TARGET.spec, CAMERAS[rectified].fields())) for c in corners]

    later = readings(views(False)[3:], False)
    assert (
        view_arguments(readings(views(False)[:3], True) + later)["camera"]
        == CAMERAS[False].fields()
    )
    with pytest.raises(CalibrationError, match="intrinsics changed"):
        view_arguments(readings(views(True)[:3], True) + later)
