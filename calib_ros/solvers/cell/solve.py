"""From checked samples of a cell to a result: the frames, their error bars and the findings."""

from dataclasses import replace

import numpy as np

from calib_ros.estimation.findings import in_millimetres, too_few
from calib_ros.estimation.noise import FEW_RESIDUALS
from calib_ros.estimation.result import Finding, Result, undetermined
from calib_ros.geometry import se3
from calib_ros.geometry.se3 import Array
from calib_ros.model.reach import USUAL_TIP
from calib_ros.solvers.budget import beyond_tolerance
from calib_ros.solvers.cell import answer, observability, outputs, remarks
from calib_ros.solvers.cell.answer import Answer, Fitted, Options
from calib_ros.solvers.cell.assembly import Evidence
from calib_ros.solvers.cell.budget import budget
from calib_ros.solvers.cell.closure import no_closure
from calib_ros.solvers.cell.covariances import covariances
from calib_ros.solvers.cell.loops import Loops
from calib_ros.solvers.cell.observability import Freedom
from calib_ros.solvers.cell.pooling import gross_errors, pool
from calib_ros.solvers.cell.reach import Reach
from calib_ros.solvers.cell.screening import screen
from calib_ros.solvers.cell.sightings import CORNERS, POINT, TILTS, Sightings
from calib_ros.solvers.cell.start import Unknowns
from calib_ros.solvers.cell.tree import Tree
from calib_ros.solvers.hand_eye.request import Task
from calib_ros.solvers.orbit import unseen_size

KIND = "cell"
_FEWEST = 3


def unknowns_of(tree: Tree, sightings: Sightings) -> Unknowns:
    """A target that is only ever a point, and carries nothing, has no rotation to find."""
    turned = {*sightings.targets[sightings.kinds != POINT].tolist(), *tree.parents.values()}
    points = {target for _, target in sightings.names} - {name for name, _ in sightings.names}
    positions = np.array([tree.positions.get(name, [np.nan] * 3) for name in tree.mounts])
    turns = [[name in turned or name not in points] * 3 for name in tree.mounts]
    return Unknowns(np.c_[np.isnan(positions), turns], positions)


def solve_cell(
    tree: Tree, sightings: Sightings, options: Options, task: Task
) -> tuple[Result, Reach | None]:
    """The result, without its samples and settings, and what predicts its misses."""

    def refused(findings: list[Finding]) -> tuple[Result, None]:
        unknown = {name: undetermined(parent, name) for name, parent in tree.mounts.items()}
        return Result(KIND, unknown, tuple(findings)), None

    if len(sightings) < _FEWEST:
        return refused([too_few(len(sightings), _FEWEST, "Take 15 or so of each sensor.")])
    every, unknowns = Loops.of(tree, sightings), unknowns_of(tree, sightings)
    if wrong := _in_millimetres(tree, every):
        return refused(wrong)
    screened = screen(tree, sightings, every, unknowns, options.fit_scale)
    loops, notes = screened.loops, [item.finding for item in (*screened.removed, *screened.doubted)]
    if len(loops) == 0:
        return refused([replace(item, blocking=True) for item in notes])
    poses, turns = _as_most_views_have_it(tree, sightings, loops, screened.poses)
    if wrong := no_closure(tree, sightings, loops[~screened.flipped], poses):
        return refused(wrong + notes)

    pools = pool(loops, poses, gross_errors(loops, poses, screened.flipped))
    evidence = Evidence(tree, sightings, loops, poses, pools)
    plain, freedom, options = _fit(evidence, unknowns, options)
    problems = remarks.unread(tree, every) + observability.describe_free(tree, freedom)
    problems = problems or remarks.ambiguous(tree, sightings, loops, plain.poses, unknowns)
    noise = honest = plain.covariances()
    found = None
    if plain.fit.redundancy >= FEW_RESIDUALS:
        found = answer.inform(plain, unknowns, freedom.held, options)
        honest, noise = covariances(found)
        notes += remarks.flaws(found.informed, options)
        notes += unseen_size(
            found.informed.cell, found.informed.fit, answer.readings_by_pair(evidence)
        )
        problems = problems or remarks.wrong_scale(found, unknowns)
    elif not problems:
        advice = "These leave nothing to check the frames by. Take 15 or so of each sensor."
        problems = [too_few(len(evidence.pools), len(evidence.pools) + 1, advice)]

    has_reach = bool(tree.flange) and not problems
    transforms = outputs.transforms_of(screened, plain, unknowns, freedom, honest, noise, every)
    problems = problems or observability.describe_weak(transforms, loops.length)
    estimates, details = outputs.fitted_optics(plain, options)
    residuals, about_samples = outputs.residuals_of(plain, every, details)
    notes += about_samples + turns + remarks.caveats(plain, unknowns, transforms, screened.removed)
    result = Result(KIND, transforms, (*problems, *notes), residuals, estimates, details=details)
    if found is None or not has_reach:
        return result, None
    reach = Reach(found)
    return _with_the_miss(result, found, reach, task), reach


def _with_the_miss(result: Result, found: Answer, reach: Reach, task: Task) -> Result:
    """That of the worst sensor, with its budget."""
    tip = np.array(task.tool_tip or USUAL_TIP)
    misses = reach.at_the_samples(tip)
    worst = max(misses, key=lambda sensor: misses[sensor][0].value)
    miss, steps = misses[worst]
    causes, remedies = budget(found, reach, steps, miss.value)
    each = {f"{sensor}.reach": own for sensor, (own, _) in misses.items() if len(misses) > 1}
    whose = f"'{worst}', the worst sensor" if each else f"'{worst}'"
    assumes = f"The miss is that of {whose}, for objects where it saw its targets."
    about = {"tip": tip.tolist(), "assumes": assumes}
    return replace(
        result,
        findings=(*beyond_tolerance(miss.value, task.tolerance, remedies), *result.findings),
        estimates={"reach": miss, **each, **result.estimates},
        details={**result.details, "reach": about, "budget": causes, "remedies": remedies},
    )


def _fit(
    evidence: Evidence, unknowns: Unknowns, options: Options
) -> tuple[Fitted, Freedom, Options]:
    """Fit what the samples determine, and hold the rest still."""
    freedom = _freedom(evidence, evidence.pools.trusted, unknowns)
    plain, options = answer.plain_fit(evidence, unknowns, freedom.held, options)
    if not plain.kept.all():  # The only samples that tied a frame in may just have been set aside.
        now = _freedom(evidence, plain.kept, unknowns)
        freedom = max(freedom, now, key=lambda each: len(each.steps))
    return plain, freedom, options


def _in_millimetres(tree: Tree, loops: Loops) -> list[Finding]:
    findings = in_millimetres(
        loops.candidates[:, 0, :3, 3],
        "The readings",
        "Give metres, or for a file name its unit, in the header or with --sensor-unit.",
    )
    for name, carrier in tree.carriers.items():
        findings += in_millimetres(np.nan_to_num(carrier.poses[:, :3, 3]), f"The poses of '{name}'")
    return findings


def _as_most_views_have_it(
    tree: Tree, sightings: Sightings, loops: Loops, poses: Array
) -> tuple[Array, list[Finding]]:
    """Each symmetric target, turned so that its origin is the detector's in most of its views."""
    poses, findings, frames = poses.copy(), [], list(tree.mounts)
    targets = np.where(loops.kinds == CORNERS, sightings.targets[loops.rows], "")
    for name in sorted(set(targets.tolist()) & set(frames)):
        symmetries, own = sightings.optics.board(name).symmetries, loops[targets == name]
        if len(symmetries) == 1:
            continue
        turns = own.choices(own.predict(poses)) // TILTS % len(symmetries)
        usual = int(np.bincount(turns).argmax())
        is_only_viewed = len(own) == loops.through(frames.index(name)).sum()
        if is_only_viewed and name not in tree.positions:
            poses[frames.index(name)] = poses[frames.index(name)] @ se3.inverse(
                symmetries[usual][0]
            )
        message = (
            f"'{name}' looks the same when turned, and the robot's poses show that it was in "
            f"{(turns != usual).sum()} of its {len(own)} views. Which corner is its origin follows "
            "most views, and may differ in another run. A ChArUco board has no such doubt."
        )
        findings.append(Finding("symmetric-target", message))
    return poses, findings


def _freedom(evidence: Evidence, pools: Array, unknowns: Unknowns) -> Freedom:
    return Freedom.of(evidence.loops[evidence.pools.middles[pools]], evidence.poses, unknowns)
