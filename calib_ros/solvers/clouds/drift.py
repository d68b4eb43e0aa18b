"""Does a stored result from clouds still fit fresh views, and if not, what has moved?

The stored views tell the noise and the flaws. The sensor, and then the surface, is let move for the
fresh views alone. A table that stands a little elsewhere is no fault of the sensor's pose, so the
result still fits if that clearly explains the views.
"""

from collections.abc import Iterable
from dataclasses import dataclass, fields, replace

import numpy as np
from numpy.typing import ArrayLike

from calib_ros.errors import CalibrationError
from calib_ros.estimation import words
from calib_ros.estimation.distributions import f_limit
from calib_ros.estimation.result import Estimate, Finding, Residuals, Result
from calib_ros.geometry import checks, se3
from calib_ros.geometry.se3 import Array
from calib_ros.model.cell import FirstOrder
from calib_ros.model.fitting import fit_flaws
from calib_ros.model.moves import CLEARLY, Move, Surprise, widening
from calib_ros.model.surfaces import Patches
from calib_ros.solvers.checking import FALSE_ALARM, REMEDY, check_arguments, comparison, still_fits
from calib_ros.solvers.clouds import diagnosis
from calib_ros.solvers.clouds.api import informed_again
from calib_ros.solvers.clouds.assembly import MOUNT, SURFACE, Assembly, Sightings
from calib_ros.solvers.clouds.informed import Informed
from calib_ros.solvers.clouds.packing import pack
from calib_ros.solvers.clouds.points import as_clouds, recognise
from calib_ros.solvers.clouds.request import Request
from calib_ros.solvers.clouds.search import Search
from calib_ros.solvers.clouds.views import Views

# One fresh view in so many may be a stray: so many times further off, in sigmas, than the usual one.
_ONE_STRAY_IN, _STRAY = 5, 6.0


def check_clouds(
    result: Result,
    T_base_flange: ArrayLike,
    clouds: Iterable[ArrayLike],
    *,
    segmented: bool = False,
    false_alarm: float = FALSE_ALARM,
) -> Result:
    """A result of kind ``check``, which is usable if the stored one still fits.

    Args:
        result: A usable result of ``calibrate_from_clouds``.
        T_base_flange, clouds, segmented: Fresh views of the same surface, as that function takes
            them. Five or more, tilted to different sides, tell most.
        false_alarm: How often, at most, a cell in which nothing has moved may fail.

    If something has moved, ``details["suspect"]`` is ``sensor``, ``surface`` or ``unclear``.
    """
    if result.kind != "clouds":
        raise CalibrationError(f"this needs a result from clouds, not a {result.kind} result")
    check_arguments(result, false_alarm)
    flanges, fresh = checks.as_poses(T_base_flange, "T_base_flange"), as_clouds(clouds)
    checks.same_length(T_base_flange=flanges, clouds=fresh)
    stored = informed_again(result, "this result cannot be checked")
    request, search = stored.request, _search(stored, fresh, bool(segmented))
    election = search.election(request, flanges)
    mounting = election.resurfaced(stored.sightings.rough)
    agreement = election.agreement(mounting)
    if len(agreement.rows):
        search = search.looked_again(agreement, request.motions(flanges))
        agreement = search.election(request, flanges).agreement(mounting)
    views = Views.of(search, agreement, flanges)
    check = Result("check", {}, settings={"false_alarm": false_alarm})
    if 2 * len(views.rows) <= search.has_any.sum():
        message = (
            f"The calibration does not fit: only {len(views.rows)} of {len(fresh)} fresh views show "
            f"the {request.surface} within {words.mm(agreement.limit)} of where it was. The sensor or "
            f"the {request.surface} has moved far, or the poses have other units or frames."
        )
        finding = Finding("drift", message, blocking=True)
        return replace(check, findings=(finding,), details={"suspect": "unclear"})

    test = _Test.of(stored, flanges[views.first], views.pooled, false_alarm)
    errors, kept = test.residuals[views.repeats.which], test.kept[views.repeats.which]
    residuals = Residuals.of(errors, errors, kept).spread_over(views.rows, len(fresh))
    aside = np.setdiff1d(np.arange(len(fresh)), views.rows[kept])
    check = replace(check, residuals=replace(residuals, set_aside=tuple(aside.tolist())))
    miss = float(np.median(se3.norm(errors)))
    compared = comparison(result, f"{len(views.rows)} fresh views", miss)
    return _with_the_verdict(check, request, test, compared)


def _search(stored: Informed, clouds: list[Array], segmented: bool) -> Search:
    request, sensor, seen = stored.request, stored.sightings.sensor, recognise(clouds)
    if seen is None:
        raise CalibrationError("a check needs at least one fresh view with points in it")
    if wrong := diagnosis.in_millimetres(seen):
        raise CalibrationError(wrong[0].message)
    search = Search.of(clouds, sensor, request.radius, segmented)
    if not search.has_any.any():
        raise CalibrationError(f"none of the {len(clouds)} fresh views shows a {request.surface}")
    return search


@dataclass(frozen=True, eq=False)
class _Test:
    """The fresh poses' ``residuals`` in metres, and what those that are ``kept`` tell of a move.

    The two bases are over the flawed cell's parameters. The noise is known from ``freedom`` residuals.
    """

    residuals: Array
    kept: Array
    surprise: Surprise
    of_sensor: Array
    of_surface: Array
    widening: float
    freedom: float
    false_alarm: float

    @staticmethod
    def of(stored: Informed, flanges: Array, tiles: list[Array], false_alarm: float) -> "_Test":
        old, count = stored.sightings, len(stored.fit.kept)
        both = _joined(old, flanges, pack(tiles, old.sensor, stored.request.radius))
        assembly = Assembly(stored.request, both, stored.assembly.level, flawed=True)
        cell, noise = FirstOrder(assembly.cell, assembly.start), assembly.noise
        is_stored = np.r_[stored.fit.kept, np.zeros(len(flanges), bool)]
        fitted = fit_flaws(cell, noise=noise, kept=is_stored, severity=stored.severity)

        residuals, jacobian = (each[count:] for each in cell.linearize(fitted.state))
        whiteners = noise.whiten(fitted.variances)[count:]
        errors, design = se3.apply(whiteners, residuals), whiteners @ jacobian
        kept = ~_strays(errors, design, fitted.covariance)
        steps = np.eye(len(cell))[:, assembly.own]
        return _Test(
            residuals,
            kept,
            Surprise.of(errors[kept], design[kept], fitted.covariance),
            steps[:, MOUNT],
            steps[:, SURFACE],
            widening(count, int(kept.sum())),
            fitted.redundancy,
            false_alarm,
        )

    def is_significant(self, move: Move) -> bool:
        # The sensor's test and the surface's share the allowance.
        limit = f_limit(max(move.rank, 1), self.freedom, self.false_alarm / 2)
        return bool(move.explained > self.widening * limit)

    def sigma_of_a_shift(self, surprise: Surprise) -> float:
        """Of the sensor, along the direction that shows least. It is infinite if one does not show."""
        shift = surprise.move(self.of_sensor[:, :3])
        variance = self.widening * np.linalg.eigvalsh(shift.covariance)[2]
        return float(np.sqrt(variance)) if shift.rank == 3 else np.inf


def _joined(old: Sightings, flanges: Array, patches: Patches) -> Sightings:
    """The stored views and then the fresh ones. Those have no joints, so none are used."""
    arrays = [
        np.concatenate([getattr(each, item.name) for each in (old.patches, patches)])
        for item in fields(Patches)
    ]
    flanges = np.r_[old.T_base_flange, flanges]
    return Sightings(
        np.arange(len(flanges)), flanges, None, Patches(*arrays), old.sensor, old.rough
    )


def _strays(errors: Array, design: Array, covariance: Array) -> Array:
    """The few views that are far off where the others are not, as if a sheet lay on the table."""
    spreads = np.eye(errors.shape[1]) + design @ covariance @ se3.transpose(design)
    squares = (errors * np.linalg.solve(spreads, errors[..., None])[..., 0]).sum(axis=1)
    strays = squares > _STRAY**2 * max(float(np.median(squares)), errors.shape[1])
    return strays & (_ONE_STRAY_IN * strays.sum() <= len(strays))


def _with_the_verdict(check: Result, request: Request, test: _Test, compared: str) -> Result:
    sensor, surface = (test.surprise.move(basis) for basis in (test.of_sensor, test.of_surface))
    if not (test.is_significant(sensor) or test.is_significant(surface)):
        sigma = test.sigma_of_a_shift(test.surprise)
        return replace(check, findings=(still_fits(compared, test.false_alarm, sigma),))

    beside_the_surface, beside_the_sensor = (
        test.surprise.beyond(each) for each in (surface, sensor)
    )
    only_the_sensor_explains = beside_the_surface.move(test.of_sensor)
    only_the_surface_explains = beside_the_sensor.move(test.of_surface)
    suspect = "unclear"
    if test.is_significant(only_the_sensor_explains):
        suspect = "sensor"
    elif only_the_surface_explains.explained > CLEARLY * test.widening:
        suspect = "surface"
    place = "on the flange" if request.is_in_hand else "against the robot's base"
    subjects = {
        "sensor": f"'{request.sensor_frame}' has moved {place}",
        "surface": f"the {request.surface} has moved",
    }
    check = replace(check, details={"suspect": suspect})
    surface_is_tool = request.radius is not None and not request.is_in_hand
    if suspect == "surface" and not surface_is_tool:
        more = f"The misses are those of a {request.surface} that has moved, and not of the sensor."
        sigma = test.sigma_of_a_shift(beside_the_surface)
        return replace(check, findings=(still_fits(compared, test.false_alarm, sigma, more),))

    estimates = {}
    if suspect == "unclear":
        cause = (
            f"Either {' or '.join(subjects.values())}; views at more varied tilts would tell which."
        )
    elif suspect == "sensor" and sensor.rank == len(sensor.step):
        shift, turn = se3.norm(sensor.step.reshape(2, 3)).tolist()
        sigmas = np.sqrt(test.widening * np.diag(sensor.covariance).reshape(2, 3).sum(axis=1))
        estimates["shift"] = Estimate(shift, float(sigmas[0]), "m")
        estimates["turn"] = Estimate(turn, float(sigmas[1]), "rad")
        size = f"by about {words.mm(shift)} and {words.degrees(turn)}"
        cause = f"Most likely {subjects[suspect]}, {size}."
    else:
        cause = f"Most likely {subjects[suspect]}."
    finding = Finding("drift", f"The calibration has drifted: {compared}. {cause} {REMEDY}", True)
    return replace(check, findings=(finding,), estimates=estimates)
