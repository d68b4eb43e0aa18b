"""Findings about a cell's frames, its flaws and its samples."""

import numpy as np

from calib_ros.estimation import words
from calib_ros.estimation.noise import FEW_RESIDUALS
from calib_ros.estimation.result import Finding, Transform
from calib_ros.geometry import se3
from calib_ros.geometry.se3 import Array
from calib_ros.model.evidence import shown_flaws
from calib_ros.solvers.cell.answer import Answer, Fitted, Options
from calib_ros.solvers.cell.loops import Loops
from calib_ros.solvers.cell.sightings import CORNERS, Sightings
from calib_ros.solvers.cell.start import Unknowns, is_ambiguous, with_scales
from calib_ros.solvers.cell.suspects import Suspect
from calib_ros.solvers.cell.tree import Tree

_ADVISED_REDUNDANCY = 36
_GROSS_SCALE = 0.05  # No lens and no print is off by such a share, so it is a mistake.
_REMEDIES = {
    "lens": "Calibrate the camera, or give its corners and solve with --fit-intrinsics.",
    "target": "Measure the target along both sides, and glue it to something flat.",
    "sensor": "Check the sensor's own calibration, and the marker's size, or use --fit-scale.",
    "arm": "Load the factory's calibration, or correct the arm with hand-eye's --free geometry.",
}


def unread(tree: Tree, loops: Loops) -> list[Finding]:
    names = [f"'{name}'" for k, name in enumerate(tree.mounts) if not loops.through(k).any()]
    message = (
        f"Nothing ties in {words.listing(names, len(names))}: no sample passes there. Add samples "
        "that do, or leave that out of the cell."
    )
    return [Finding("unobservable", message, blocking=True)] if names else []


def ambiguous(
    tree: Tree, sightings: Sightings, loops: Loops, poses: Array, unknowns: Unknowns
) -> list[Finding]:
    viewed = set(sightings.targets[sightings.kinds == CORNERS].tolist())
    if not viewed:
        return []
    names = [
        f"'{name}'"
        for frame, name in enumerate(tree.mounts)
        if name not in viewed and is_ambiguous(loops, poses, frame, unknowns)
    ]
    message = (
        f"Two places fit {words.listing(names)} equally well, since the target looks the same when "
        "turned, and does not move in that view. Use a ChArUco board, or show it in other poses."
    )
    return [Finding("unobservable", message, blocking=True)] if names else []


def wrong_scale(found: Answer, unknowns: Unknowns) -> list[Finding]:
    """A finding if the readings' distances are far off as a whole, which moves every target."""
    informed, evidence = found.informed, found.informed.assembly.evidence
    predicted = evidence.loops[evidence.pools.middles].predict(informed.poses)
    read, expected = (
        se3.norm(each[informed.kept, :3, 3]) for each in (evidence.pools.poses, predicted)
    )
    if found.options.fit_scale or abs(np.median(read - expected)) < _GROSS_SCALE * np.median(read):
        return []
    # The informed fit is to first order, which is too rough for so large a factor.
    factor = np.median(with_scales(evidence.loops, evidence.poses, unknowns)[0].scales)
    message = (
        f"The sensors' distances are about {factor:.3g} times the robot's. Check the targets' sizes, "
        "the focal lengths and the units, or solve again with --fit-scale (fit_scale=True)."
    )
    return [Finding("scale", message, blocking=True)]


def flaws(informed: Fitted, options: Options) -> list[Finding]:
    """One finding for each kind of flaw. It tells of the first frame that has it, and names the rest."""
    cell, owned = informed.cell, dict[str, list[int]]()
    for column in informed.free:
        owned.setdefault(cell.parameters[column].owner, []).append(column)
    owned[""] = owned.pop("", [])  # Last, so that a frame's own finding is the one that is told.
    shown: dict[str, dict[str, str]] = {}
    for owner, columns in owned.items():
        for finding in shown_flaws(cell, informed.fit, columns, _REMEDIES):
            shown.setdefault(finding.code, {})[owner] = finding.message
    findings = []
    for code, messages in shown.items():
        first, *others = messages
        likewise = words.listing([f"'{name}'" for name in others if name])
        message = f"For '{first}': {messages[first]}" if first else messages[first]
        findings.append(Finding(code, f"{message} Likewise {likewise}." if likewise else message))
    if not options.trust_bearings:
        message = (
            "The sensors' distances are off as a whole, so the frames were fitted to predict what "
            "they read. The ± allows for it. Check the targets' sizes and the focal lengths, or "
            "solve with --fit-scale."
        )
        findings.insert(0, Finding("range-bias", message))
    return findings


def caveats(
    plain: Fitted, unknowns: Unknowns, transforms: dict[str, Transform], removed: list[Suspect]
) -> list[Finding]:
    evidence, findings = plain.assembly.evidence, []
    names, bad = list(evidence.tree.mounts), {item.name for item in removed}
    if lost := [f"'{name}'" for name in names if name not in transforms and name not in bad]:
        message = (
            f"Only samples that were set aside tied in {words.listing(lost, len(lost))}, so that is "
            "left out too."
        )
        findings.append(Finding("left-out", message))
    if points := [f"'{name}'" for k, name in enumerate(names) if not unknowns.movable[k, 3]]:
        message = (
            f"Only the position of {words.listing(points)} was read, so the rotation is unknown, "
            "and given as the parent's."
        )
        findings.append(Finding("position-only", message))
    if (pooled := int((evidence.pools.which >= 0).sum())) > len(evidence.pools):
        message = (
            f"Samples of one pair at like poses share most of their error, so {pooled} of them were "
            f"averaged into {len(evidence.pools)}. New poses help more than further samples."
        )
        findings.append(Finding("repeats", message))
    if FEW_RESIDUALS <= plain.fit.redundancy < _ADVISED_REDUNDANCY:
        message = (
            f"{len(evidence.pools)} samples say little about the noise, and may hide a bad one. Take "
            "15 or so of each sensor."
        )
        findings.append(Finding("few-samples", message))
    if set(plain.free) & set(plain.cell.columns(*plain.assembly.lenses.values())):
        message = (
            "The frames were fitted together with the lenses, and hold only with the fitted "
            "intrinsics: put all of it in force at once, or none."
        )
        findings.append(Finding("fitted-together", message))
    return findings
