"""Where the reach miss comes from, and what each remedy would leave of it.

To first order the answer is a linear function of the readings. So each flaw, and the noise, can be
followed on its own through the fit to the tip, at these poses or at better ones.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TypedDict

import numpy as np

from calib_ros.estimation import words
from calib_ros.estimation.core import Fit
from calib_ros.estimation.noise import NoiseModel
from calib_ros.estimation.step import allowed_steps, covariance_root
from calib_ros.geometry import se3
from calib_ros.geometry.se3 import Array
from calib_ros.model.evidence import largest, shown_families
from calib_ros.model.fitting import precisions_of
from calib_ros.model.reach import Doubt
from calib_ros.solvers.hand_eye import together
from calib_ros.solvers.hand_eye.assembly import Assembly
from calib_ros.solvers.hand_eye.estimate import Options
from calib_ros.solvers.hand_eye.informed import Informed
from calib_ros.solvers.hand_eye.loop import Loop, Mounting
from calib_ros.solvers.hand_eye.reach import middle
from calib_ros.vision.pose import reproject

# Good poses: this many, turned about the target by up to this much, and shifted by this share of the
# viewing distance. Samples that are as many and as bold are not compared with them.
_GOOD_COUNT, _GOOD_TURN, _GOOD_SHIFT = 20, np.radians(30.0), 0.15
_ENOUGH, _BOLD = 15, np.radians(12.0)
_LEFT_BY_FITTING = 0.4  # Of a simulated arm's miss, once its geometry is fitted.
_NEGLIGIBLE, _WORTHWHILE = 0.1, 0.95  # Of the miss: a cause, and what a remedy leaves.
_UNSEEN = "unseen"
_TINY = np.finfo(float).tiny
_CONFOUNDED = 0.7  # The correlation beyond which two causes cannot be told apart.


class Cause(TypedDict):
    """The causes' misses add up in squares."""

    cause: str
    miss_m: float
    detail: str


class Remedy(TypedDict):
    cause: str
    action: str
    miss_after_m: float


@dataclass(frozen=True)
class Estimator:
    """How the answer was found: its ``free`` parameters, and the noise by which it weighed a cell's rows."""

    free: Sequence[int]
    variances: Array
    noise: Callable[[Assembly], NoiseModel]

    @staticmethod
    def plain(informed: Informed, fitted: Fit[Mounting], options: Options) -> "Estimator":
        def noise(flawed: Assembly) -> NoiseModel:
            return Assembly(flawed.loop, fitted.state, trust_bearings=options.trust_bearings).noise

        return Estimator(informed.assembly.own, fitted.variances, noise)


class _Fitting:
    """An estimator on one set of poses, in the cell that the informed fit has found."""

    def __init__(
        self, informed: Informed, assembly: Assembly, estimator: Estimator, steps: Array
    ) -> None:
        cell, free = assembly.cell, list(estimator.free)
        kept = informed.fit.kept if assembly is informed.assembly else slice(None)
        whiteners = estimator.noise(assembly).whiten(estimator.variances)[kept]
        jacobian = whiteners @ cell.linearize(assembly.start)[1][kept]
        flat = jacobian.reshape(-1, len(cell))
        reach = np.array([cell.parameters[column].reach for column in free])
        basis = allowed_steps(informed.held[:, free], reach)
        root = covariance_root(
            flat[:, free].T @ flat[:, free], basis, precisions_of(cell, informed.fit)[free]
        )
        # The miss for a unit error of each whitened reading is ``through @ pull.T``.
        through, pull = steps[:, :, free] @ root, flat[:, free] @ root
        self._by_flaws = steps - through @ (pull.T @ flat)
        true_roots = assembly.noise.roots(informed.fit.variances)[kept]
        draws = se3.transpose(whiteners @ true_roots) @ pull.reshape(*jacobian.shape[:2], -1)
        draws = draws.reshape(-1, root.shape[1])
        self.from_noise = _mean(Doubt(np.zeros(root.shape[1]), draws.T @ draws), through)

    def from_flaws(self, doubt: Doubt) -> float:
        return _mean(doubt, self._by_flaws)

    def miss(self, doubt: Doubt) -> float:
        return float(np.hypot(self.from_flaws(doubt), self.from_noise))


def _mean(doubt: Doubt, steps: Array) -> float:
    return float(doubt.misses(steps).mean())


def budget(
    informed: Informed, estimator: Estimator, steps: Array, miss: float, options: Options
) -> tuple[list[Cause], list[Remedy]]:
    """The causes, largest first but for the unseen, and the remedies, best first.

    ``steps`` (m, 3, p) are the miss's, by the cell's parameters.
    """
    cell, loop = informed.assembly.cell, informed.assembly.loop
    flawed = np.array([parameter.flaw is not None for parameter in cell.parameters])
    doubt = informed.doubt(informed.assembly.start).only(flawed)
    shown = shown_families(cell, informed.fit, np.flatnonzero(flawed).tolist())
    masks = {family: np.isin(np.arange(len(cell)), columns) for family, columns in shown.items()}
    unseen = doubt.only(flawed & ~np.any([~flawed, *masks.values()], axis=0))
    now = _Fitting(informed, informed.assembly, estimator, steps)
    shares = _shares(
        informed, estimator, steps, now, {k: doubt.only(mask) for k, mask in masks.items()}, options
    )
    ranked = sorted(shares, key=lambda name: -shares[name])
    shares[_UNSEEN] = now.from_flaws(unseen)
    factor = miss / max(float(np.hypot.reduce(list(shares.values()))), _TINY)
    named = [
        ranked[0],
        *(k for k in (*ranked[1:], _UNSEEN) if factor * shares[k] > _NEGLIGIBLE * miss),
    ]
    causes = [
        Cause(
            cause=name,
            miss_m=factor * shares[name],
            detail=_detail(name, informed, steps, doubt, masks),
        )
        for name in named
    ]

    if (
        len(shown) < 2
    ):  # Unless the cell is flawed all round, what does not show may well be absent.
        shares[_UNSEEN] = now.from_flaws(replace(unseen, covariance=0 * unseen.covariance))
    remedies = []
    for name in (name for name in named if name != _UNSEEN):
        action, left = _remedy(name, loop, options)
        rest = left * shares[name]
        if name == "arm" and loop.joints and options.free != "geometry":
            rest = min(
                _left_by_the_arm(informed, steps, doubt.only(masks[name]), options), shares[name]
            )
        after = factor * float(np.hypot.reduce(list((shares | {name: rest}).values())))
        remedies.append(Remedy(cause=name, action=action, miss_after_m=after))
    best, *others = sorted(remedies, key=lambda remedy: remedy["miss_after_m"])
    return causes, [best, *(each for each in others if each["miss_after_m"] < _WORTHWHILE * miss)]


def _shares(
    informed: Informed,
    estimator: Estimator,
    steps: Array,
    now: _Fitting,
    families: Mapping[str, Doubt],
    options: Options,
) -> dict[str, float]:
    """Each cause's miss. That of the poses is what good ones would take off all the others'."""

    def of(fitting: _Fitting) -> dict[str, float]:
        flaws = {family: fitting.from_flaws(doubt) for family, doubt in families.items()}
        return flaws | {"noise": fitting.from_noise}

    shares = of(now)
    if better := _better_poses(informed, options):
        least = of(_Fitting(informed, better, estimator, steps))
        excess = sum(shares[name] ** 2 - least[name] ** 2 for name in shares)
        if excess > 0:
            return least | {"poses": excess**0.5}
    return shares


def _detail(
    cause: str, informed: Informed, steps: Array, doubt: Doubt, masks: Mapping[str, Array]
) -> str:
    loop = informed.assembly.loop
    if cause == "noise":
        return "The readings' scatter, as far as it does not average away."
    if cause == _UNSEEN:
        return (
            "An allowance for flaws that these samples neither show nor rule out, nor tell apart."
        )
    if cause == "poses":
        return f"There are {len(loop)}, tilted by {words.degrees(_tilt(loop))} RMS."
    named = largest(informed.assembly.cell, informed.fit, np.flatnonzero(masks[cause]).tolist())
    detail = f"The samples show that {named}." if named else "No single error stands out."
    others = [name for name in masks if name != cause]
    if alike := [name for name in others if _confounded(doubt, steps, masks[cause], masks[name])]:
        detail += f" They cannot tell it well from the {words.listing(alike)}."
    return detail


def _remedy(cause: str, loop: Loop, options: Options) -> tuple[str, float]:
    """What to do, and the share of that cause's miss that it leaves."""
    fit_the_arm = "solve with --free geometry (free='geometry')"
    if cause == "arm" and options.free == "geometry":
        return "Take four times as many poses, also near where the tip will work.", 0.7
    if cause == "lens" and loop.views and not options.fit_intrinsics:
        return "Solve with --fit-intrinsics (fit_intrinsics=True), and use that lens.", 0.0
    return {
        "noise": (
            "Halve the noise with a larger or nearer target, or take four times the poses.",
            0.5,
        ),
        "poses": (
            f"Take {_GOOD_COUNT} poses, tilted by up to {words.degrees(_GOOD_TURN)} to all sides.",
            0.0,
        ),
        "lens": ("Calibrate the camera's intrinsics, and then calibrate again.", 0.0),
        "sensor": ("Have the sensor's own scale and axes calibrated.", 0.0),
        "target": ("Use a flat target whose size you have measured along both sides.", 0.0),
        "arm": (
            f"Fit the arm: {'' if loop.joints else 'give the joints and the URDF, and '}{fit_the_arm}.",
            _LEFT_BY_FITTING,
        ),
    }[cause]


def _left_by_the_arm(informed: Informed, steps: Array, arm: Doubt, options: Options) -> float:
    """The miss that a fit of the arm's geometry would leave: what is unsure, and what no URDF holds."""
    assembly = informed.assembly
    columns = together.asked(assembly, replace(options, free="geometry"))[together.ARM]
    estimator = Estimator(
        [*assembly.own, *columns], informed.fit.variances, lambda each: each.noise
    )
    return _Fitting(informed, assembly, estimator, steps).miss(arm)


def _confounded(doubt: Doubt, steps: Array, first: Array, second: Array) -> bool:
    """Whether more of the one's miss would mean less of the other's."""
    one, other = (steps.reshape(-1, len(first)) * mask for mask in (first, second))
    shared, of_one, of_other = (
        float(((a @ doubt.covariance) * b).sum())
        for a, b in ((one, other), (one, one), (other, other))
    )
    return shared**2 > _CONFOUNDED**2 * of_one * of_other


def _tilt(loop: Loop) -> float:
    """The RMS angle by which the flange's steadiest axis was tilted."""
    mean = loop.robot[:, :3, :3].mean(axis=0)
    return float(np.sqrt(max(1 - np.linalg.svd(mean, compute_uv=False)[0] ** 2, 0.0)))


def _better_poses(informed: Informed, options: Options) -> Assembly | None:
    """The cell at good poses about the samples' middle one, unless those are good or cannot be."""
    assembly, loop = informed.assembly, informed.assembly.loop
    if options.known or (len(loop) >= _ENOUGH and _tilt(loop) >= _BOLD):
        return None
    mounting, rng = assembly.mounting(assembly.start), np.random.RandomState(0)
    row = int(se3.distance(loop.flanges, se3.mean(loop.flanges))[1].argmin())
    start = loop.flanges[row]
    target = start @ mounting.target if loop.mount == "eye-to-hand" else mounting.target
    pivot = se3.pose(None, se3.move(target, middle(assembly)))
    turns = _GOOD_TURN * se3.unit(rng.normal(size=(_GOOD_COUNT, 3)))
    shifts = _GOOD_SHIFT * loop.length / mounting.scale * rng.uniform(-1, 1, (_GOOD_COUNT, 3))
    flanges = pivot @ se3.pose(se3.exp(turns), shifts) @ se3.inverse(pivot) @ start
    good = loop[np.full(_GOOD_COUNT, row)]
    if joints := good.joints and good.joints.reaching(flanges):
        flanges = joints.poses()
    good = replace(good, robot=Loop.of(flanges, flanges, loop.mount).robot, joints=joints)
    readings = good.predict(mounting)
    views = good.views and replace(
        good.views, corners=reproject(readings, good.views.points, good.views.camera)[0]
    )
    good = replace(good, readings=readings, views=views)
    return Assembly(
        good, mounting, flawed=True, trust_the_lens=not options.fit_intrinsics, like=assembly
    )
