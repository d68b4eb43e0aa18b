from html.parser import HTMLParser

import numpy as np
import pytest

import calib_ros
from calib_ros.files.results import from_json, to_json
from calib_ros.sim import puma
from calib_ros.sim.planes import PLATES, ProbingCell
from calib_ros.sim.scenes import SCENES
from support import command, inv, pose, scene

HOSTILE = "<script>alert(1)</script>\"'&"


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text += data

    def count(self, tag, kind):
        return sum(
            name == tag and attributes.get("class") == kind for name, attributes in self.tags
        )


def tcf(rng):
    staged = SCENES["tcf"](rng)
    flanges = puma.chain().pose(staged.stations[:8])
    return calib_ros.calibrate_tcf(
        flanges,
        [staged.read(T, rng)[:2] for T in flanges],
        "eye-in-hand",
        sensor_unit="px",
        tool_frame=HOSTILE,
    )


def kinematics(rng):
    values, labels = ProbingCell.off_nominal(rng).record(PLATES, 20, 5e-5, rng)
    return calib_ros.calibrate_kinematics(
        puma.chain().names,
        values,
        "planes",
        labels=labels,
        urdf=puma.urdf(),
        tip=puma.FLANGE_FRAME,
        tool_frame=HOSTILE,
    )


SPOTS = np.random.default_rng(0).uniform(0, 0.2, (12, 3))
KINDS = {
    "unusable": lambda rng: calib_ros.calibrate_hand_eye(
        *scene(turns=(0, 0, 1)).inputs, flange_frame=HOSTILE
    ),
    "tcp": lambda rng: calib_ros.calibrate_tcp(
        pose(rng.normal(size=(6, 3))) @ inv(pose(positions=[0, 0, 0.1])), tool_frame=HOSTILE
    ),
    "tcf": tcf,
    "part": lambda rng: calib_ros.correct_part(
        SPOTS, 0.001 + 0 * SPOTS, targets=SPOTS[:2], part_frame=HOSTILE
    ),
    "compensation": lambda rng: calib_ros.fit_compensation(SPOTS, 1.002 * SPOTS, region=HOSTILE),
    "kinematics": kinematics,
}


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_has_a_self_contained_page_on_which_names_stay_text(tmp_path, kind):
    fresh = KINDS[kind](np.random.default_rng(0))
    for result in (fresh, from_json(to_json(fresh), "it")):
        calib_ros.write_report(result, tmp_path / "it.html")
        page = Page(tmp_path / "it.html")
        assert HOSTILE in page.text
        assert ("Not usable" in page.text) == (kind == "unusable")
        assert not any(
            tag in ("script", "link", "img") or {"src", "href"} & set(attributes)
            for tag, attributes in page.tags
        )
        assert page.count("circle", "kept") == 2 * len(result.residuals.m)
        assert bool(page.count("rect", "before")) == (
            kind in ("part", "compensation", "kinematics")
        )
        assert all(finding.message in page.text for finding in result.findings)


def test_the_command_marks_outliers_and_compares_with_an_earlier_result(capsys, tmp_path):
    truth = scene()
    calib_ros.save_result(
        calib_ros.calibrate_hand_eye(*scene(seed=1).inputs), tmp_path / "old.json"
    )
    truth.sensor[[3, 7]] = truth.sensor[[3, 7]] @ pose([0.4, 0, 0])
    arguments = [
        "hand-eye",
        truth.csv(tmp_path / "it.csv"),
        "--mount",
        truth.mount,
        "--before",
        tmp_path / "old.json",
        "--report",
    ]
    assert command(capsys, *arguments, tmp_path / "it.html")[0] == 0
    page = Page(tmp_path / "it.html")
    assert (page.count("rect", "aside"), page.count("rect", "kept")) == (4, 36)
    assert "Against the earlier calibration, 'sensor' in 'flange'" in page.text
    assert "never overwritten" in command(capsys, *arguments, tmp_path / "it.csv")[2]


def test_a_result_without_samples_has_a_page_too(tmp_path):
    calib_ros.write_report(
        calib_ros.calibrate_hand_eye([], [], "eye-in-hand"), tmp_path / "it.html"
    )
    assert "Too few samples" in Page(tmp_path / "it.html").text
