"""A hand-eye result's error budget: its own remedies, and the good poses that it is compared with."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from calib_ros.estimation.core import Fit
from calib_ros.estimation.noise import NoiseModel
from calib_ros.geometry import se3
from calib_ros.geometry.se3 import Array
from calib_ros.model.response import Estimator, Response
from calib_ros.solvers.budget import (
    Action,
    BetterPoses,
    Budget,
    Cause,
    Remedy,
    usual_action,
)
from calib_ros.solvers.good_poses import GOOD_COUNT, are_good, compared_with, good_moves
from calib_ros.solvers.hand_eye import together
from calib_ros.solvers.hand_eye.assembly import Assembly
from calib_ros.solvers.hand_eye.estimate import Options
from calib_ros.solvers.hand_eye.informed import Informed
from calib_ros.solvers.hand_eye.loop import Loop, Mounting
from calib_ros.solvers.hand_eye.reach import middle, steps_at_the_samples
from calib_ros.vision.pose import reproject

_LEFT_BY_MORE_POSES = 0.7  # Of a fitted arm's miss, which is partly sag and play.
_FREE_GEOMETRY = "solve with --free geometry (free='geometry')"


@dataclass(frozen=True)
class Weighing:
    """How an answer was found: its ``free`` columns, and the noise by which it weighed a cell's rows."""

    free: Sequence[int]
    variances: Array
    noise: Callable[[Assembly], NoiseModel]

    @staticmethod
    def plain(informed: Informed, fitted: Fit[Mounting], options: Options) -> "Weighing":
        def noise(flawed: Assembly) -> NoiseModel:
            return Assembly(flawed.loop, fitted.state, trust_bearings=options.trust_bearings).noise

        return Weighing(informed.assembly.own, fitted.variances, noise)


def budget(
    informed: Informed, weighing: Weighing, steps: Array, miss: float, options: Options
) -> tuple[list[Cause], list[Remedy]]:
    """``steps`` (m, 3, p) are the miss's, by the cell's parameters."""
    now = _response(informed, informed.assembly, weighing, steps)
    better = _better_poses(informed, weighing, options)
    found = Budget(informed.assembly.cell, informed.fit, now, miss, better)
    return found.causes(), found.remedies(partial(_action, informed, steps, options))


def _response(informed: Informed, assembly: Assembly, weighing: Weighing, steps: Array) -> Response:
    whiteners = weighing.noise(assembly).whiten(weighing.variances)
    if assembly is informed.assembly:
        whiteners = whiteners * informed.fit.kept[:, None, None]
    estimator = Estimator(weighing.free, informed.held, whiteners)
    noise_roots = assembly.noise.roots(informed.fit.variances)
    return Response(assembly.cell, informed.fit, estimator, noise_roots, steps)


def _action(informed: Informed, steps: Array, options: Options, cause: str) -> Action:
    assembly, loop = informed.assembly, informed.assembly.loop

    def refit(other: Options) -> Response:
        parts = together.asked(assembly, other).values()
        free = assembly.own + [column for columns in parts for column in columns]
        weighing = Weighing(free, informed.fit.variances, together.physical_noise)
        return _response(informed, assembly, weighing, steps)

    if cause == "arm" and options.free == "geometry":
        text = "Take four times as many poses, also near where the tip will work."
        return Action(text, _LEFT_BY_MORE_POSES)
    if cause == "arm" and loop.joints:
        text = f"Fit the arm: {_FREE_GEOMETRY}."
        return Action(text, refit=refit(replace(options, free="geometry")))
    if cause == "arm":
        text = f"Fit the arm: give the joints and the URDF, and {_FREE_GEOMETRY}."
        return replace(usual_action(cause), text=text)
    if cause == "lens" and loop.views and not options.fit_intrinsics:
        text = "Solve with --fit-intrinsics (fit_intrinsics=True), and use that lens."
        return Action(text, refit=refit(replace(options, fit_intrinsics=True)))
    return usual_action(cause)


def _better_poses(informed: Informed, weighing: Weighing, options: Options) -> BetterPoses | None:
    """None if the samples' poses are good, or the robot cannot tilt."""
    assembly, loop = informed.assembly, informed.assembly.loop
    if options.known or are_good(loop.robot):
        return None
    good = Assembly(
        _at_good_poses(assembly),
        assembly.mounting(assembly.start),
        flawed=True,
        trust_the_lens=not options.fit_intrinsics,
        like=assembly,
    )
    steps = steps_at_the_samples(good, good.start, np.array(options.tool_tip))
    return compared_with(loop.robot, _response(informed, good, weighing, steps))


def _at_good_poses(assembly: Assembly) -> Loop:
    """Samples without noise, about the samples' middle pose."""
    loop, mounting = assembly.loop, assembly.mounting(assembly.start)
    row = int(se3.distance(loop.flanges, se3.mean(loop.flanges))[1].argmin())
    start = loop.flanges[row]
    if loop.mount == "eye-to-hand":
        T_base_sensor, T_base_target = mounting.sensor, start @ mounting.target
    else:
        T_base_sensor, T_base_target = start @ mounting.sensor, mounting.target
    pivot = se3.move(T_base_target, middle(assembly))
    moves = good_moves(se3.unit(pivot - T_base_sensor[:3, 3]), loop.length / mounting.scale)
    flanges = se3.pose(None, pivot) @ moves @ se3.pose(None, -pivot) @ start

    good = loop[np.full(GOOD_COUNT, row)]
    if joints := good.joints and good.joints.reaching(flanges):
        flanges = joints.poses()
    good = replace(good, robot=Loop.of(flanges, flanges, loop.mount).robot, joints=joints)
    readings = good.predict(mounting)
    views = good.views and replace(
        good.views, corners=reproject(readings, good.views.points, good.views.camera)[0]
    )
    return replace(good, readings=readings, views=views)
