"""Where to look next: the flange poses that would shrink TOOL's uncertainty most."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from calib_ros.capture.sample import Sample
from calib_ros.errors import CalibrationError
from calib_ros.estimation import words
from calib_ros.estimation.core import allowed_steps
from calib_ros.geometry import checks, se3
from calib_ros.geometry.se3 import Array
from calib_ros.solvers.hand_eye import observability
from calib_ros.solvers.hand_eye.estimate import Options, estimate, held_steps
from calib_ros.solvers.hand_eye.loop import MOUNTS, Loop
from calib_ros.solvers.hand_eye.noise import noise_model

_OPTIONS = Options(fit_scale=False, known={})
_DRAWS = 1500
_WIDTHS = (0.5, 0.65, 0.8, 0.95)  # Of max_angle.
_RANGES = (0.75, 1.3)  # Of the nearest and the farthest that the target has been seen at.
_MOST_OBLIQUE = np.radians(55.0)
# A turn of TOOL counts like the shift that it causes at this share of the viewing distance.
_LEVER = 0.3


@dataclass(frozen=True)
class Bounds:
    """How far the flange may be from its start, and the target from where it has been seen."""

    max_distance: float = 0.3
    max_angle: float = 1.0
    view_angle: float = 0.25

    def hold(self, poses: Array, start: Array) -> Array:
        distances, angles = se3.distance(poses, start)
        return (distances <= self.max_distance) & (angles <= self.max_angle)


class Advisor:
    """What the samples so far say about poses that have not been visited."""

    def __init__(self, T_base_flange: Array, readings: Array, mount: str, bounds: Bounds) -> None:
        self._loop, self._bounds = (
            Loop.of(T_base_flange, readings, checks.one_of(mount, "mount", MOUNTS)),
            bounds,
        )
        advice = "Take four samples first, turned by 10° or so about different axes."
        if len(self._loop) <= self._loop.fewest:
            raise CalibrationError(advice)
        solution = estimate(self._loop, _OPTIONS)
        self._fit = solution.fit
        if (
            len(observability.split(solution.free, self._loop.tool_slice, self._loop.length)[0])
            or len(solution.free) > 1
        ):
            raise CalibrationError(advice)
        self._seen = self._loop.predict(self._fit.state)[self._fit.kept]

    @staticmethod
    def of(samples: Sequence[Sample], mount: str, bounds: Bounds) -> "Advisor":
        read = [sample for sample in samples if sample.reading.position is not None]
        poses = np.reshape([sample.robot.T_base_flange for sample in read], (-1, 4, 4))
        return Advisor(
            poses, np.array([s.reading.value for s in read]) if read else poses, mount, bounds
        )

    def _views(self, T_base_flange: Array) -> Loop:
        blank = Loop.of(T_base_flange, T_base_flange, self._loop.mount)
        return Loop(blank.robot, blank.predict(self._fit.state), blank.mount, self._loop.oriented)

    def in_view(self, T_base_flange: Array) -> Array:
        """Whether the target would be seen about where, as far and as squarely as it has been."""
        (R_seen, t_seen), (R, t) = (
            se3.split(self._seen),
            se3.split(self._views(T_base_flange).readings),
        )
        middle, ranges = se3.unit(se3.unit(t_seen).mean(axis=0)), se3.norm(t_seen)
        visible = se3.unit(t) @ middle >= min(
            np.cos(self._bounds.view_angle), (se3.unit(t_seen) @ middle).min()
        )
        visible &= (se3.norm(t) > _RANGES[0] * ranges.min()) & (
            se3.norm(t) < _RANGES[1] * ranges.max()
        )
        if self._loop.oriented:
            before, facing = (
                (turn[:, :, 2] * se3.unit(place)).sum(axis=1)
                for turn, place in ((R_seen, t_seen), (R, t))
            )
            visible &= facing * np.sign(before.mean()) >= min(
                np.cos(_MOST_OBLIQUE), abs(before).min()
            )
        return visible

    def candidates(self, start: Array, outermost: bool = True) -> Array:
        """Seeded random poses within the bounds, which pivot so as to keep the target in view.

        With ``outermost`` each turn is as wide as those allow, since wide turns tell most.
        """
        rng, (tool, world) = np.random.RandomState(0), self._loop.tool_and_world(self._fit.state)
        turns, shifts = (
            se3.unit(rng.normal(size=(_DRAWS, 3))) * rng.random_sample((_DRAWS, 1)) ** (1 / 3)
            for _ in range(2)
        )
        pivot = se3.pose(
            None, (start @ tool if self._loop.mount == "eye-to-hand" else world)[:3, 3]
        )
        shifts *= min(self._bounds.max_distance, 0.35 * self._loop.length)

        def tried(turns: Array) -> tuple[Array, Array]:
            moves = se3.pose(se3.exp(self._bounds.max_angle * turns), shifts)
            poses = pivot @ moves @ se3.inverse(pivot) @ start
            return poses, self._bounds.hold(poses, start) & self.in_view(poses)

        poses, allowed = tried(turns)
        for width in _WIDTHS if outermost else ():
            wider, fine = tried(width * se3.unit(turns))
            poses[fine], allowed = wider[fine], allowed | fine
        return poses[allowed]

    def rank(self, candidates: Array, count: int) -> tuple[list[int], list[float]]:
        """The best candidates in turn, and TOOL's expected sigma after each, in metres."""
        loop, mounting, views = self._loop, self._fit.state, self._views(candidates)
        both = Loop(
            np.r_[loop.robot, views.robot],
            np.r_[loop.readings, views.readings],
            loop.mount,
            loop.oriented,
        )
        basis = allowed_steps(held_steps(loop, _OPTIONS), observability.units(loop, mounting))
        whiteners = noise_model(both, mounting, trust_bearings=True).whiten(self._fit.variances)
        rows = whiteners @ both.linearize(mounting)[1] @ basis
        shares = se3.transpose(rows) @ rows
        normal, shares = (
            shares[: len(loop)][self._fit.kept].sum(axis=0) + np.eye(len(basis.T)),
            shares[len(loop) :],
        )
        tool = basis[loop.tool_slice] * np.repeat([1.0, _LEVER * loop.length], 3)[:, None]
        chosen, sigmas = list[int](), []
        for _ in range(min(count, len(candidates))):
            variances = np.einsum(
                "ip,npi->ni",
                tool,
                np.linalg.solve(
                    normal + shares, np.broadcast_to(tool.T, (len(shares), *tool.T.shape))
                ),
            )
            costs = variances.sum(axis=1)
            costs[chosen] = np.inf
            chosen.append(best := int(costs.argmin()))
            normal = normal + shares[best]
            sigmas.append(float(variances[best, :3].max() ** 0.5))
        return chosen, sigmas


def hint(current: Array, goal: Array, flange_frame: str) -> str:
    """The move from one flange pose to another, for someone with a pendant."""
    move = se3.inverse(current) @ goal
    turns = [
        f"{angle:+.0f}° about {axis}"
        for axis, angle in zip("xyz", np.degrees(se3.log(move[:3, :3])), strict=True)
        if abs(angle) >= 5
    ]
    shifts = [
        f"{round(length, -1):+.0f} mm along {axis}"
        for axis, length in zip("xyz", 1000 * move[:3, 3], strict=True)
        if abs(length) >= 20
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
