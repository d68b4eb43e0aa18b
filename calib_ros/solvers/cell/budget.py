"""A cell's error budget: its own remedies, and the good poses that it is compared with."""

from dataclasses import replace

import numpy as np

from calib_ros.estimation.repeats import Repeats
from calib_ros.geometry import se3
from calib_ros.geometry.se3 import Array
from calib_ros.model.cell import Cell, FirstOrder
from calib_ros.model.response import Estimator, Response
from calib_ros.solvers.budget import Action, BetterPoses, Budget, Cause, Remedy, usual_action
from calib_ros.solvers.cell.answer import Answer
from calib_ros.solvers.cell.assembly import Assembly, Evidence
from calib_ros.solvers.cell.loops import Loops
from calib_ros.solvers.cell.pooling import Pools
from calib_ros.solvers.cell.reach import Reach
from calib_ros.solvers.cell.sightings import CORNERS
from calib_ros.solvers.good_poses import GOOD_COUNT, are_good, compared_with, good_moves
from calib_ros.vision.pose import reproject

# More pairs than frames close rings among themselves, which tie them in with little help from the
# robot. In simulated rigs, tilts beyond this RMS take nothing off the miss.
_BOLD_IN_RINGS = np.radians(5.0)
_ACTIONS = {
    "lens": "Calibrate the cameras' intrinsics, and then calibrate again.",
    "sensor": "Have the sensors' own scales and axes calibrated.",
    "target": "Use flat targets whose sizes you have measured along both sides.",
    "arm": "Correct the arm with hand-eye's --free geometry, and then calibrate with that URDF.",
}


def budget(
    answer: Answer, reach: Reach, steps: Array, miss: float
) -> tuple[list[Cause], list[Remedy]]:
    """``steps`` (m, 3, p) are the worst sensor's misses, by the flawed cell's parameters."""
    plain, informed = answer.plain, answer.informed
    whiteners = plain.noise.whiten(plain.fit.variances) * plain.fit.kept[:, None, None]
    now = _response(
        answer, informed.cell, whiteners, informed.noise.roots(informed.fit.variances), steps
    )
    found = Budget(informed.cell, informed.fit, now, miss, _better_poses(answer, reach, steps))
    return found.causes(), found.remedies(_action)


def _action(cause: str) -> Action:
    usual = usual_action(cause)
    return replace(usual, text=_ACTIONS.get(cause, usual.text))


def _response(
    answer: Answer, flawed: Cell, whiteners: Array, noise_roots: Array, steps: Array
) -> Response:
    assembly = answer.informed.assembly
    estimator = Estimator(answer.fitted_columns, assembly.widened(answer.held), whiteners)
    return Response(flawed, answer.informed.fit, estimator, noise_roots, steps)


def _better_poses(answer: Answer, reach: Reach, steps: Array) -> BetterPoses | None:
    """None if the samples' poses are good, or a known coordinate tells that the robot cannot tilt."""
    assembly = answer.informed.assembly
    flanges = reach.flanges(np.flatnonzero(answer.plain.kept))
    distinct = flanges[Repeats.of(flanges).first]
    tree, pairs = assembly.evidence.tree, np.unique(assembly.evidence.loops.pairs)
    has_rings = len(pairs) > len(tree.mounts)
    if tree.positions or are_good(distinct) or (has_rings and are_good(distinct, _BOLD_IN_RINGS)):
        return None
    evidence = _at_good_poses(assembly, reach)
    plain = Assembly(evidence, trust_bearings=answer.options.trust_bearings)
    whiteners = plain.cell.noise(plain.start).whiten(answer.plain.fit.variances)
    trust_the_lens = not answer.options.fit_intrinsics
    flawed = Assembly(evidence, flawed=True, trust_the_lens=trust_the_lens, like=assembly)
    noise_roots = flawed.cell.noise(flawed.start).roots(answer.informed.fit.variances)
    cell = FirstOrder(flawed.cell, flawed.start)
    return compared_with(distinct, _response(answer, cell, whiteners, noise_roots, steps))


def _at_good_poses(assembly: Assembly, reach: Reach) -> Evidence:
    """Samples without noise of the same pairs, with the flange turned about each one's target."""
    evidence, stations, moves = assembly.evidence, [], []
    tree, pools, sightings = evidence.tree, evidence.pools, evidence.sightings
    for batch in assembly.batches:
        pairs = evidence.loops.pairs[pools.middles[batch.stations]]
        own = batch.stations[np.unique(pairs, return_index=True)[1]]
        own = np.resize(own, max(len(own), GOOD_COUNT))
        T_base_sensor, T_sensor_target = reach.views(batch, own)
        pivots = (T_base_sensor @ T_sensor_target)[:, :3, 3]
        about = se3.pose(_looking_along(pivots - T_base_sensor[:, :3, 3]), pivots)
        good = good_moves(np.array([0.0, 0.0, 1.0]), evidence.loops.length)
        stations.append(own)
        moves.append(about @ np.resize(good, about.shape) @ se3.inverse(about))

    chosen = np.concatenate(stations)
    rows = evidence.loops.rows[pools.middles[chosen]]
    carriers = reach.carriers_at(rows, np.concatenate(moves) @ reach.flanges(chosen))[0]
    tree = replace(tree, carriers=carriers)
    sightings = replace(
        sightings,
        pairs=sightings.pairs[rows],
        kinds=sightings.kinds[rows],
        candidates=sightings.candidates[rows],
    )
    loops = Loops.of(tree, sightings)
    poses, corners = loops.predict(evidence.poses), {}
    for row in np.flatnonzero(sightings.kinds == CORNERS).tolist():
        sensor, target = sightings.names[sightings.pairs[row]]
        camera, board = sightings.optics.camera(sensor), sightings.optics.board(target)
        corners[row] = reproject(poses[row, None], board.points, camera)[0][0]
    sightings = replace(sightings, candidates=poses[:, None], corners=corners)
    each, ones = np.arange(len(rows)), np.ones(len(rows))
    alone = Pools(each, each, poses, pools.levels[chosen], ones, ones > 0)
    return Evidence(
        tree, sightings, replace(loops, candidates=poses[:, None]), evidence.poses, alone
    )


def _looking_along(sights: Array) -> Array:
    """Rotations (n, 3, 3) whose z axes lie along these vectors."""
    forward = se3.unit(sights)
    across = se3.unit(np.cross(forward, np.eye(3)[abs(forward).argmin(axis=1)]))
    return np.stack([across, np.cross(forward, across), forward], axis=2)
