import json

import numpy as np
import pytest
from numpy.testing import assert_allclose

from calib_ros import CalibrationError, calibrate_hand_eye, load_result, save_result
from calib_ros.files.results import from_json, to_json
from calib_ros.files.store import Store
from support import ROOT, scene

RESULT = calibrate_hand_eye(*scene(count=8).inputs, fit_scale=True, sensor_frame='the "camera"')


def test_a_saved_result_comes_back_whole_and_solves_again(tmp_path):
    save_result(RESULT, tmp_path / "it.json")
    loaded = load_result(tmp_path / "it.json")
    again = calibrate_hand_eye(**loaded.samples, **loaded.settings)
    for result in (loaded, again):
        assert result.tool.child == 'the "camera"'
        assert_allclose(result.base.matrix, RESULT.base.matrix, atol=1e-12)
        assert_allclose(result.base.covariance, RESULT.base.covariance, atol=1e-15)
        assert_allclose(result.residuals.m, RESULT.residuals.m, atol=1e-12)
    assert (loaded.estimates, loaded.findings) == (RESULT.estimates, RESULT.findings)


def test_a_result_without_numbers_is_still_strict_json():
    text = to_json(calibrate_hand_eye([], [], "eye-in-hand"))
    assert json.loads(text, parse_constant=pytest.fail)["residuals"]["held_out_m"] is None
    assert not from_json(text, "it").usable


def test_the_sample_of_format_1_opens():
    result = load_result(ROOT / "test/formats/result-1.json")
    assert (result.usable, result.tool.parent, len(result.residuals.m)) == (True, "flange", 8)
    assert_allclose(result.tool.matrix[:3, 3], [0.04, -0.03, 0.09], atol=0.003)
    again = calibrate_hand_eye(**result.samples, **result.settings)
    assert_allclose(again.tool.matrix, result.tool.matrix, atol=0.002)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('"format": 1', '"format": 2', "upgrade calib_ros"),
        ('"translation"', '"offset"', "lacks the key 'translation'"),
        ('"parent": "flange"', '"parent": 3', "'parent' must be text"),
        ("{", "[" * 100_000, "not JSON"),
    ],
    ids=["newer", "key", "type", "deep"],
)
def test_a_damaged_result_is_refused_with_the_cause(old, new, cause):
    with pytest.raises(CalibrationError, match=cause):
        from_json(to_json(RESULT).replace(old, new, 1), "it.json")


def test_the_store_keeps_every_result_and_knows_those_in_force(tmp_path):
    store = Store(tmp_path / "new" / "store")
    for name in ("camera", "gripper", "camera"):
        store.add(name, RESULT)
    assert [(entry.name, entry.number) for entry in store.current()] == [
        ("gripper", 2),
        ("camera", 3),
    ]
    assert np.array_equal(store.history()[0].load().tool.covariance, RESULT.tool.covariance)


@pytest.mark.parametrize("name", ["", "..", "../up", "/etc/passwd", "a/b", "a\n", "a" * 65])
def test_a_name_cannot_reach_outside_the_store(tmp_path, name):
    with pytest.raises(CalibrationError, match="cannot name a calibration"):
        Store(tmp_path / "store").add(name, RESULT)
    assert list(tmp_path.iterdir()) == []
