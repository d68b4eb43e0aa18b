import numpy as np
from numpy.testing import assert_allclose

from calib_ros.estimation.repeats import Repeats


def test_poses_are_numbered_as_they_first_occur_and_a_gross_reading_stays_out_of_its_mean():
    poses = np.array([[5.0, 1], [2, 2], [5.0002, 1], [5, 1.0001], [2, 2.01], [5, 1]])
    readings = np.array([[1.0], [7], [1.1], [50], [8], [0.9]])
    repeats = Repeats.of(poses, readings)
    assert (repeats.which.tolist(), repeats.first.tolist()) == ([0, 1, 0, 0, 2, 0], [0, 1, 4])
    assert_allclose(repeats.mean(readings), [[1], [7], [8]])


def test_a_mean_leaves_out_what_was_not_seen():
    means = Repeats.of(np.zeros((2, 1))).mean(np.array([[np.nan, 1, np.nan], [4, 3, np.nan]]))
    assert_allclose(means, [[4, 2, np.nan]])


def test_a_slow_sweep_is_not_one_pose():
    assert 40 < len(Repeats.of(np.arange(1000)[:, None] * 1e-4)) < 60
