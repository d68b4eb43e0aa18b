import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from calib_ros import CalibrationError
from calib_ros.geometry.notations import EULER_ORDERS, NOTATIONS, THREE_ANGLES, parse_notation
from support import pose

RNG = np.random.default_rng(0)
ANGLES = RNG.uniform(-180, 180, (20, 3))
POSES = pose(RNG.normal(size=(20, 3)), RNG.normal(size=(20, 3)))


@pytest.mark.parametrize("order", EULER_ORDERS)
def test_every_euler_order_agrees_with_scipy_and_survives_gimbal_lock(order):
    axes, letters = order.split("-")
    angles = np.r_[ANGLES, [[20, middle, 50] for middle in (0, 90, -90, 180, 90 - 1e-7, 1e-7)]]
    expected = Rotation.from_euler(letters if axes == "fixed" else letters.upper(), angles, True)
    notation = parse_notation(f"{order}-deg-mm")
    poses = notation.poses(np.c_[angles, angles])
    assert_allclose(poses[:, :3, :3], expected.as_matrix(), atol=1e-12)
    assert_allclose(poses[:, :3, 3], angles / 1000)
    assert_allclose(notation.poses(notation.numbers(poses)), poses, atol=1e-12)


@pytest.mark.parametrize(
    ("brands", "sequence"),
    [
        ("doosan kawasaki comau adept", "ZYZ"),
        ("Stäubli staubli mecademic", "XYZ"),
        ("mitsubishi fanuc yaskawa denso techman dobot jaka xarm", "xyz"),
        ("kuka nachi epson", "ZYX"),
    ],
)
def test_a_brand_writes_the_angles_of_its_manual(brands, sequence):
    angles = Rotation.from_matrix(POSES[:, :3, :3]).as_euler(sequence, degrees=True)
    for brand in brands.split():
        numbers = parse_notation(brand).numbers(POSES)
        assert_allclose(numbers, np.c_[1000 * POSES[:, :3, 3], angles], atol=1e-9)


def test_angles_may_be_listed_by_axis_and_before_the_position():
    poses = parse_notation("fixed-zxy-by-axis-deg-rotation-first").poses(np.c_[ANGLES, -ANGLES])
    expected = Rotation.from_euler("zxy", ANGLES[:, [2, 0, 1]], degrees=True).as_matrix()
    assert_allclose(poses[:, :3, :3], expected, atol=1e-12)
    assert_allclose(poses[:, :3, 3], -ANGLES)


def test_every_notation_is_read_back_from_its_name_and_its_numbers():
    names = [*NOTATIONS, *(notation.name for notation in THREE_ANGLES)]
    for name in names:
        for ending in ("", "-in", "-mm-rotation-first"):
            notation = parse_notation(name + ending)
            assert parse_notation(notation.name) == notation
            assert_allclose(notation.poses(notation.numbers(POSES)), POSES, atol=1e-12)


@pytest.mark.parametrize("name", ["fixed-xxy", "ros-deg", "doosan-by-axis", "kuka-", "acme"])
def test_a_name_that_means_nothing_is_refused(name):
    with pytest.raises(CalibrationError, match="notation"):
        parse_notation(name)
