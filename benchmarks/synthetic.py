"""TOOL's error on KinHEC, for its own seed and for a second one."""

from importlib.util import find_spec

import numpy as np
from scipy.stats import chi2

from benchmarks import peers
from benchmarks.output import OURS, THEIRS, Skipped, Tables, geometric_mean, plot, table
from calib_ros import calibrate_hand_eye
from calib_ros.geometry import se3


def run() -> Tables:
    if not find_spec("kinhec"):
        raise Skipped("the kinhec package is not installed")
    from benchmarks.kinhec_captures import TRACKS, captures

    rows, curves = [], {}
    for seed in (None, 7):
        all_hits = []
        for track in TRACKS:
            errors, hits, usable = [], [], 0
            for capture in (capture for capture in captures(seed) if capture.track == track):
                data = capture.T_base_flange, capture.T_sensor_target, capture.mount
                result = calibrate_hand_eye(*data)
                tools = [
                    *(peers.opencv(name, *data)[0] for name in peers.NAMES),
                    result.tool.matrix,
                ]
                offsets = se3.difference(np.array(tools), capture.tool)
                errors.append(1000 * se3.norm(offsets[:, :3]))
                hits.append(
                    offsets[-1] @ np.linalg.solve(result.tool.covariance, offsets[-1])
                    < chi2.ppf(0.95, 6)
                )
                usable += result.usable
            *theirs, mine = map(geometric_mean, np.transpose(errors))
            best = int(np.argmin(theirs))
            curves.setdefault(track, (peers.NAMES[best], np.sort(errors, axis=0)[:, [best, -1]]))
            found = [
                f"{peers.NAMES[best]} {theirs[best]:.2f}",
                mine,
                f"{mine / theirs[best]:.3f}",
                f"{np.mean(hits):.0%}",
            ]
            rows.append([seed or "its own", f"`{track}`", f"{usable} of {len(errors)}", *found])
            all_hits += hits
        rows.append([seed or "its own", "all", "", "", "", "", f"**{np.mean(all_hits):.1%}**"])
    header = [
        "Seed",
        "Track",
        "Usable",
        "OpenCV's best, mm",
        "calib_ros, mm",
        "Ratio",
        "Truth in 95% region",
    ]
    yield "kinhec", table(header, rows)

    with plot("kinhec", 4) as panels:
        for axes, (track, (name, ordered)) in zip(panels, curves.items(), strict=True):
            shares = np.arange(1, len(ordered) + 1) / len(ordered)
            axes.step(ordered[:, 0], shares, color=THEIRS, label=f"OpenCV {name}")
            axes.step(ordered[:, 1], shares, color=OURS, label="calib_ros")
            axes.set(xscale="log", title=track, xlabel="TOOL position error, mm")
            axes.legend(frameon=False, loc="lower right")
        panels[0].set_ylabel("share of captures below")
