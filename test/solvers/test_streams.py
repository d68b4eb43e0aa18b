import numpy as np
import pytest

from calib_ros import calibrate_from_streams
from support import MOUNTS, message, pose, scene, surprise


def flange(seconds):
    waves = np.sin(np.outer(seconds, [0.9, 1.3, 0.7, 1.1, 0.6, 1.7]) + np.arange(6))
    return pose([np.pi, 0, 0], [0.5, 0.1, 0.6]) @ pose(0.4 * waves[:, :3], 0.1 * waves[:, 3:])


TICKS, FRAMES = np.arange(0, 15, 0.01), np.arange(0.5, 14, 0.1)


@pytest.mark.parametrize(
    ("mount", "delay", "oriented"),
    [(MOUNTS[0], 0.237, True), (MOUNTS[1], -0.081, True), (MOUNTS[0], 0.052, False)],
)
def test_the_delay_is_found_within_its_error_bar(mount, delay, oriented):
    truth = scene(mount, robot=flange(FRAMES))
    result = calibrate_from_streams(
        1e9 + TICKS,
        flange(TICKS),
        1e9 + FRAMES + delay,
        truth.sensor if oriented else truth.sensor[:, :3, 3],
        mount,
    )
    found = result.estimates["delay"]
    assert result.usable
    assert abs(found.value - delay) < 4 * found.sigma < 0.004
    assert surprise(result.tool, truth.tool) < 28


def test_streams_on_different_clocks_are_named():
    truth = scene(robot=flange(FRAMES))
    result = calibrate_from_streams(TICKS, flange(TICKS), 1e9 + FRAMES, truth.sensor, truth.mount)
    assert (result.usable, "do not overlap" in message(result, "pairing")) == (False, True)


def test_the_delay_is_not_sought_by_orientations_that_a_fix_drops():
    truth = scene(robot=flange(FRAMES))
    spoilt = pose(np.random.default_rng(0).normal(size=(len(FRAMES), 3)), truth.sensor[:, :3, 3])
    result = calibrate_from_streams(
        TICKS, flange(TICKS), FRAMES + 0.3, spoilt, truth.mount, fixes=["sensor-positions"]
    )
    assert result.usable
    assert result.estimates["delay"].value == pytest.approx(0.3, abs=0.005)
