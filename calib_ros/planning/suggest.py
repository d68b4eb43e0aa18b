"""Where to look next: the flange poses that would tell most about what is being fitted."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from calib_ros.capture.sample import Sample
from calib_ros.capture.sampler import Rules
from calib_ros.errors import CalibrationError
from calib_ros.estimation import words
from calib_ros.geometry import checks, se3
from calib_ros.geometry.se3 import Array
from calib_ros.model.joints import Joints
from calib_ros.planning.information import Aim, Information
from calib_ros.solvers.hand_eye import observability
from calib_ros.solvers.hand_eye.estimate import Options, estimate
from calib_ros.solvers.hand_eye.loop import MOUNTS, Loop

_OPTIONS = Options(fit_scale=False, known={})
_TOOL_ALONE = Aim()
_DRAWS, _KEPT = 1500, 400
_ROUNDS, _PARENTS, _CHILDREN = 5, 8, 80
_WIDTHS = (0.5, 0.65, 0.8, 0.95)  # Of max_angle.
_RANGES = (0.75, 1.3)  # Of the nearest and the farthest that the target has been seen at.
_MOST_OBLIQUE = np.radians(55.0)
_WIDEST_SHIFT = 0.35  # Of the viewing distance.
# A child's first sigma from its parent, in radians and viewing distances, and its fall each round.
_CHILD_TURN, _CHILD_SHIFT, _NARROWING = 0.25, 0.15, 0.75
_LEAST_DEGREES, _LEAST_MILLIMETRES = 5, 20  # That a hint tells of.


@dataclass(frozen=True)
class Bounds:
    """How far the flange may be from its start, and the target from where it has been seen.

    ``rules`` say how far a pose must be from the others.
    """

    max_distance: float = 0.3
    max_angle: float = 1.0
    view_angle: float = 0.25
    rules: Rules = field(default_factory=Rules)

    def hold(self, poses: Array, start: Array) -> Array:
        distances, angles = se3.distance(poses, start)
        return (distances <= self.max_distance) & (angles <= self.max_angle)


class Advisor:
    """What the samples so far say about poses that have not been visited."""

    def __init__(
        self,
        T_base_flange: Array,
        readings: Array,
        mount: str,
        bounds: Bounds,
        aim: Aim = _TOOL_ALONE,
        joints: Joints | None = None,
    ) -> None:
        loop = Loop.of(T_base_flange, readings, checks.one_of(mount, "mount", MOUNTS))
        self._loop = replace(loop, joints=joints)
        self._visited, self._bounds = T_base_flange, bounds
        advice = "Take four samples first, turned by 10° or so about different axes."
        if len(self._loop.repeats) <= self._loop.fewest:
            raise CalibrationError(advice)
        solution = estimate(self._loop, _OPTIONS)
        self._fit = solution.fit
        free_turns = observability.split(solution.free, loop.tool_slice, loop.length)[0]
        if len(free_turns) or len(solution.free) > 1:
            raise CalibrationError(advice)
        self._seen = self._loop.predict(self._fit.state)[self._fit.kept]
        self._information = Information(self._loop, self._fit, aim)

    @staticmethod
    def of(
        samples: Sequence[Sample],
        mount: str,
        bounds: Bounds,
        aim: Aim = _TOOL_ALONE,
        arm: tuple[str, str, str] | None = None,
    ) -> "Advisor":
        """``arm`` holds the URDF and its base and flange links, if the samples' joints are its."""
        read = [sample for sample in samples if sample.reading.position is not None]
        poses = np.reshape([sample.robot.T_base_flange for sample in read], (-1, 4, 4))
        readings = np.array([sample.reading.value for sample in read]) if read else poses
        joints = None
        if arm and read and all(sample.robot.joints for sample in read):
            names = list(read[0].robot.joints)
            values = [[sample.robot.joints.get(name, np.nan) for name in names] for sample in read]
            joints = Joints.of(arm[0], names, values, *arm[1:])
        return Advisor(poses, readings, mount, bounds, aim, joints)

    def _views(self, T_base_flange: Array) -> Loop:
        blank = Loop.of(T_base_flange, T_base_flange, self._loop.mount)
        return Loop(blank.robot, blank.predict(self._fit.state), blank.mount, self._loop.oriented)

    def in_view(self, T_base_flange: Array) -> Array:
        """Whether the target would be seen about where, as far and as squarely as it has been."""
        R_seen, t_seen = se3.split(self._seen)
        R, t = se3.split(self._views(T_base_flange).readings)
        ranges, cosine = se3.norm(t_seen), np.cos(self._bounds.view_angle)
        nearest, farthest = _RANGES[0] * ranges.min(), _RANGES[1] * ranges.max()
        visible = (nearest < se3.norm(t)) & (se3.norm(t) < farthest)
        # Near the middle of the views so far, and no nearer to the edge of a camera's image.
        for axis in (se3.unit(se3.unit(t_seen).mean(axis=0)), np.array([0.0, 0.0, 1.0])):
            visible &= se3.unit(t) @ axis >= min(cosine, (se3.unit(t_seen) @ axis).min())
        if self._loop.oriented:
            before, facing = (
                (turn[:, :, 2] * se3.unit(place)).sum(axis=1)
                for turn, place in ((R_seen, t_seen), (R, t))
            )
            visible &= facing * np.sign(before.mean()) >= min(
                np.cos(_MOST_OBLIQUE), abs(before).min()
            )
        return visible

    def _allowed(self, poses: Array, start: Array) -> Array:
        return self._bounds.hold(poses, start) & self.in_view(poses)

    def _pivoted(self, poses: Array, turns: Array, shifts: Array) -> Array:
        """Turned about the target, which so stays in view, and shifted."""
        tool, world = self._loop.tool_and_world(self._fit.state)
        target = poses @ tool if self._loop.mount == "eye-to-hand" else world
        pivot = se3.pose(None, target[..., :3, 3])
        return pivot @ se3.pose(se3.exp(turns), shifts) @ se3.inverse(pivot) @ poses

    def random_poses(self, start: Array, widths: Sequence[float] = ()) -> Array:
        """Seeded poses within the bounds and in view, each with the last of ``widths`` that is."""
        rng, limit = np.random.RandomState(0), self._bounds.max_angle
        turns, shifts = (
            se3.unit(rng.normal(size=(_DRAWS, 3))) * rng.random_sample((_DRAWS, 1)) ** (1 / 3)
            for _ in range(2)
        )
        shifts *= min(self._bounds.max_distance, _WIDEST_SHIFT * self._loop.length)
        poses = self._pivoted(start, limit * turns, shifts)
        allowed = self._allowed(poses, start)
        for width in widths:
            wider = self._pivoted(start, limit * width * se3.unit(turns), shifts)
            fine = self._allowed(wider, start)
            poses[fine], allowed = wider[fine], allowed | fine
        return poses[allowed][:_KEPT]

    def candidates(self, start: Array, rounds: int = _ROUNDS) -> Array:
        """Poses worth ranking: wide turns, and ever finer variations on the best of those."""
        wide, rng = self.random_poses(start, _WIDTHS), np.random.RandomState(0)
        bred = wide
        for scale in _NARROWING ** np.arange(rounds):
            parents = bred[self.rank(bred, _PARENTS)[0]]
            turns, shifts = scale * rng.normal(size=(2, _CHILDREN * len(parents), 3))
            children = self._pivoted(
                parents.repeat(_CHILDREN, axis=0),
                _CHILD_TURN * turns,
                _CHILD_SHIFT * self._loop.length * shifts,
            )
            bred = np.r_[parents, children[self._allowed(children, start)]]
        return np.r_[bred, wide] if rounds else wide

    def rank(self, candidates: Array, count: int) -> tuple[list[int], list[float]]:
        """The best candidates in turn, and TOOL's expected sigma after each, in metres."""
        if len(candidates) == 0:
            return [], []
        known = self._information
        rows, novel = known.rows(candidates)
        # A pose near an earlier one would share its errors, and the collector would pass it over.
        is_new = self._bounds.rules.is_new
        for pose in self._visited:
            novel &= is_new(*se3.distance(candidates, pose))
        covariance, identity = np.eye(rows.shape[2]), np.eye(rows.shape[1])
        chosen, sigmas = list[int](), []
        while len(chosen) < count and novel.any():
            # Kalman's update, for each candidate on its own.
            options = np.flatnonzero(novel)
            spreads = np.tensordot(rows[options], covariance, axes=1)
            surprises = spreads @ se3.transpose(rows[options]) + identity
            effects = np.tensordot(spreads, known.wanted.T, axes=1)
            best = int((effects * np.linalg.solve(surprises, effects)).sum(axis=(1, 2)).argmax())
            covariance = covariance - spreads[best].T @ np.linalg.solve(
                surprises[best], spreads[best]
            )
            chosen.append(int(options[best]))
            sigmas.append(float(np.diag(known.tool @ covariance @ known.tool.T).max() ** 0.5))
            novel &= is_new(*se3.distance(candidates, candidates[chosen[-1]]))
        return chosen, sigmas


def hint(current: Array, goal: Array, flange_frame: str) -> str:
    """The move from one flange pose to another, for someone with a pendant."""
    move = se3.inverse(current) @ goal
    turns = [
        f"{angle:+.0f}° about {axis}"
        for axis, angle in zip("xyz", np.degrees(se3.log(move[:3, :3])), strict=True)
        if abs(angle) >= _LEAST_DEGREES
    ]
    shifts = [
        f"{round(length, -1):+.0f} mm along {axis}"
        for axis, length in zip("xyz", 1000 * move[:3, 3], strict=True)
        if abs(length) >= _LEAST_MILLIMETRES
    ]
    steps = [
        f"{verb} {words.listing(parts)}"
        for verb, parts in (("turn", turns), ("shift", shifts))
        if parts
    ]
    return (
        f"In the axes of '{flange_frame}', {', and '.join(steps)}. Keep the target in view."
        if steps
        else "This is a good pose."
    )
