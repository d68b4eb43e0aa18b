import numpy as np
import pytest
from numpy.testing import assert_allclose

from calib_ros import CalibrationError
from calib_ros.geometry import se3
from calib_ros.geometry.urdf import read_chain
from calib_ros.sim import puma
from support import inv, numerical_jacobian, pose, shared

SLIDER = """<robot name="r">
<joint name="lift" type="prismatic"><parent link="a"/><child link="b"/><axis xyz="0 0 2"/></joint>
<joint name="twin" type="continuous"><parent link="b"/><child link="c"/><origin xyz="1 0 0"/>
  <axis xyz="0 1 0"/><mimic joint="lift" multiplier="2" offset="0.1"/></joint></robot>"""


def test_the_puma_urdf_is_the_papers_dh_table():
    table = [
        (90, 0, -90, 0),
        (0, 149.09, 0, 431.8),
        (90, 0, 90, -20.32),
        (0, 433.07, -90, 0),
        (0, 0, 90, 0),
        (0, 56.25, 0, 0),
    ]
    values, expected = np.random.default_rng(0).uniform(-2, 2, 6), np.eye(4)
    for value, (theta, d, alpha, a) in zip(values, table, strict=True):
        expected = expected @ pose([0, 0, np.radians(theta) + value], [0, 0, d / 1000])
        expected = expected @ pose([np.radians(alpha), 0, 0], [a / 1000, 0, 0])
    assert_allclose(puma.chain().pose(values), expected, atol=1e-8)


def test_prismatic_and_mimic_joints_move_as_urdf_says():
    chain = read_chain(SLIDER, "a", "c")
    assert chain.names == ("lift",)
    assert_allclose(chain.pose(np.array([0.3])), pose([0, 0.7, 0], [1, 0, 0.3]), atol=1e-12)


def test_a_chain_may_run_up_the_tree():
    values = np.array([0.3])
    assert_allclose(
        read_chain(SLIDER, "c", "a").pose(values),
        inv(read_chain(SLIDER, "a", "c").pose(values)),
        atol=1e-12,
    )


def test_urs_base_and_base_link_differ_by_half_a_turn():
    urdf, values = shared("urdf/ur5e.urdf").read_text(), np.linspace(-1, 1, 6)
    from_base, from_link = (
        read_chain(urdf, base, "tool0").pose(values) for base in ("base", "base_link")
    )
    assert_allclose(from_base, pose([0, 0, np.pi]) @ from_link, atol=1e-8)


@pytest.mark.parametrize("chain", [puma.chain(), read_chain(SLIDER, "a", "c")])
def test_the_jacobian_matches_finite_differences(chain):
    values = np.linspace(0.2, 1, len(chain.names))
    tip, jacobian = chain.jacobian(values)
    expected = numerical_jacobian(
        lambda d: se3.difference(chain.pose(values + d), tip), len(values)
    )
    assert_allclose(jacobian, expected, atol=1e-8)


def test_reach_finds_joint_values_or_says_that_it_cannot():
    goals = np.array([puma.chain().pose(puma.HOME + 0.3), pose(positions=[5, 0, 0])])
    values, reached = puma.chain().reach(goals, puma.HOME)
    assert reached.tolist() == [True, False]
    assert_allclose(values[0], puma.HOME + 0.3, atol=1e-7)


@pytest.mark.parametrize(
    ("urdf", "tip", "cause"),
    [
        (SLIDER, "hand", "no frame 'hand'; the frames are: a, b, c"),
        (SLIDER[:60], "c", "not well-formed XML"),
        (SLIDER.replace("1 0 0", "1 0"), "c", "joint 'twin': origin xyz"),
        (SLIDER.replace("prismatic", "floating"), "c", "of type 'floating'"),
        ('<!DOCTYPE r [<!ENTITY a "b">]>' + SLIDER, "c", "entities"),
    ],
)
def test_a_bad_urdf_is_refused_with_the_cause(urdf, tip, cause):
    with pytest.raises(CalibrationError, match=cause):
        read_chain(urdf, "a", tip)
