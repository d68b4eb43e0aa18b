import re
from dataclasses import replace

import pytest

from calib_ros import calibrate_from_corners
from calib_ros.sim.cells import BOARD, LENS, SCENARIOS, FlawedCell
from calib_ros.solvers.prerequisites import Prerequisites, is_same_lens


@pytest.fixture(scope="module")
def fitted():
    cell = FlawedCell(replace(SCENARIOS["nominal URDF"], focal=0.01), 0)
    seen, optics = cell.record(), {"target": BOARD.spec, "camera": LENS.fields()}
    together = {"free": "geometry", "fit_intrinsics": True, **cell.joints(seen)}
    return calibrate_from_corners(None, seen.corners, "eye-in-hand", **optics, **together)


def test_an_arm_is_known_by_its_geometry_and_not_by_its_text(fitted):
    needs, urdf = Prerequisites.of(fitted), fitted.details["urdf"]
    rounded = re.sub(r"-?\d\.\d{7,}", lambda number: f"{float(number[0]):.6f}", urdf)
    finger = '<joint name="f" type="continuous"><parent link="ur_flange"/><child link="f"/></joint>'
    assert needs.corrects_arm
    assert rounded != urdf
    assert needs.is_arm(rounded.replace("</robot>", f"{finger}</robot>"))
    for other in (fitted.samples["urdf"], urdf.replace("ur_flange", "tool0"), "<robot", ""):
        assert not needs.is_arm(other)


def test_an_arm_that_was_only_written_anew_is_not_corrected(fitted):
    rewritten = fitted.samples["urdf"].replace("<joint", "\n<joint")
    assert not Prerequisites.of(replace(fitted, details={"urdf": rewritten})).corrects_arm


def test_lenses_are_the_same_if_they_agree_all_over_the_image(fitted):
    assert list(Prerequisites.of(fitted).corrected_lenses) == ["sensor"]
    assert is_same_lens(LENS, LENS.moved([1e-3, 0, 1e-3, 0, 1e-6, 0]))
    for step in ([0.5, 0, 0, 0, 0, 0], [0, 0, 0, 0.2, 0, 0], [0, 0, 0, 0, 0, 0.002]):
        assert not is_same_lens(LENS, LENS.moved(step))
