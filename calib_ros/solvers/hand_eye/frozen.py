"""A robot or a sensor that reports the same pose while the other one moves."""

import numpy as np

from calib_ros.estimation import words
from calib_ros.estimation.result import Finding
from calib_ros.geometry import se3
from calib_ros.geometry.se3 import Array
from calib_ros.solvers.hand_eye.fixes import Recording
from calib_ros.solvers.hand_eye.loop import Loop
from calib_ros.solvers.hand_eye.misfit import Closure
from calib_ros.solvers.hand_eye.observability import LEAST_TURN
from calib_ros.solvers.hand_eye.seed import robust_seed
from calib_ros.solvers.mistakes.advice import advice
from calib_ros.solvers.mistakes.rows import dropping

_LEAST_TRAVEL = 0.002  # Metres. Less counts as motion only if the readings follow it.
_FOLLOWS = 0.9  # The correlation between the robot's steps and the readings'.
_MOST = 0.9  # The quantile that stands for all the samples but a few.
_IDENTICAL = 1e-9
_JITTER = 0.01  # Of the viewing distance: what a sensor's noise may add to a still scene.
_CLEAR_TURN, _CLEARLY_LESS = np.radians(3.0), 0.1
_CLEAR_STEP = 0.01  # Between two samples, in viewing distances and radians.
_MOST_COMPARED = 40
_MANY_STALE, _FEW_KEPT = 0.2, 0.3  # Of the samples, and of the stale ones.
_CAUSES = {
    "robot": "check that the driver reports while the pendant has control",
    "sensor": "check that the detector loses the target rather than repeat its last pose",
}


def frozen(loop: Loop) -> list[Finding]:
    """A finding if the robot's poses are all the same, or the sensor's."""
    travel, turn = _extent(loop.flanges, loop.tied)
    if travel <= _LEAST_TRAVEL and turn <= LEAST_TURN and not _readings_follow(loop):
        message = (
            "The robot did not move: its poses are all the same. If it did move, its reported pose "
            f"was frozen; {_CAUSES['robot']}."
        )
        return [Finding("unobservable", message, blocking=True)]
    if not loop.oriented and turn > LEAST_TURN:  # The robot may have pivoted about the point.
        return []
    shift, seen_turn = _extent(loop.readings, loop.tied)
    only_jitter = shift < _JITTER * loop.length and seen_turn < _CLEARLY_LESS * turn
    if max(shift, seen_turn) > _IDENTICAL and not (only_jitter and turn > _CLEAR_TURN):
        return []
    message = (
        f"The sensor is frozen: its readings are all the same, while the robot moved by "
        f"{words.mm(travel)} and {words.degrees(turn)}. Check that they are fresh and not one stale "
        "message, and that only one of the sensor and the target rides on the flange."
    )
    return [Finding("unobservable", message, blocking=True)]


def _extent(poses: Array, are_motions: bool) -> tuple[float, float]:
    distances = se3.distance(poses, np.eye(4) if are_motions else poses[len(poses) // 2])
    travel, turn = np.sort(distances)[:, int(np.ceil(_MOST * (len(poses) - 1)))].tolist()
    return travel, turn


def _readings_follow(loop: Loop) -> bool:
    """Whether the target shifts as far as the flange, as it does on a stage however small."""
    some = loop[:: 1 + len(loop) // _MOST_COMPARED]
    pairs = np.triu_indices(len(some), 1)
    moved, seen = (se3.distance(T[:, None], T)[0][pairs] for T in (some.flanges, some.readings))
    if len(moved) < 2 or min(moved.std(), seen.std()) < _IDENTICAL:
        return False
    return bool(np.corrcoef(moved, seen)[0, 1] > _FOLLOWS)


def stale_rows(recording: Recording, kept: Array, closes: bool) -> list[Finding]:
    """A finding if one side repeats its last pose in some rows, although the other one moved."""
    if closes and kept.all():
        return []
    loop = recording.loop()
    steps = {}
    for side, poses in (("robot", recording.robot), ("sensor", loop.readings)):
        shift, turn = se3.distance(poses[1:], poses[:-1])
        steps[side] = np.r_[np.inf, np.hypot(shift / loop.length, turn)]
    for side, other in (("sensor", "robot"), ("robot", "sensor")):
        stale = np.flatnonzero((steps[side] < _IDENTICAL) & (steps[other] > _CLEAR_STEP))
        spoilt = len(stale) >= _MANY_STALE * len(loop) and (
            not closes or kept[stale].mean() >= _FEW_KEPT
        )
        # One false reading among true repeats makes two such steps, but only one row is set aside.
        if spoilt or (len(stale) > 1 and kept[stale].mean() < _FEW_KEPT):
            fixes = dropping(recording.given_rows("robot")[stale])
            if not _closes_without(recording, stale):
                continue
            remedy = "leave them out" if recording.views else f"solve again with {advice(fixes)}"
            message = (
                f"The {side} was frozen at times: samples {words.listing(stale.tolist())} (counted "
                f"from 0) repeat its last pose, although the {other} moved. Take them again and "
                f"{_CAUSES[side]}, or {remedy}."
            )
            return [Finding("unobservable", message, blocking=bool(spoilt))]
    return []


def _closes_without(recording: Recording, stale: Array) -> bool:
    fresh = np.delete(np.arange(len(recording.robot)), stale)
    loop = recording.rows(fresh, fresh).loop()
    return len(loop) <= loop.fewest or Closure.of(loop, robust_seed(loop, False).mounting).closes
