"""From checked clouds to a result: the search, the answer, and what there is to say about both."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from calib_ros.estimation import words
from calib_ros.estimation.findings import about_fit, in_millimetres
from calib_ros.estimation.repeats import Repeats
from calib_ros.estimation.result import Finding, Residuals, Result
from calib_ros.geometry import se3
from calib_ros.geometry.se3 import Array
from calib_ros.model.depth import RangeSensor
from calib_ros.model.joints import Joints
from calib_ros.solvers.clouds import diagnosis, moved
from calib_ros.solvers.clouds.alignment import Mountings
from calib_ros.solvers.clouds.answer import Answer, answer
from calib_ros.solvers.clouds.assembly import Sightings
from calib_ros.solvers.clouds.consensus import Agreement
from calib_ros.solvers.clouds.informed import Informed
from calib_ros.solvers.clouds.packing import pack
from calib_ros.solvers.clouds.points import measured, recognise, thinned
from calib_ros.solvers.clouds.radius import allowing_for, radius_shown
from calib_ros.solvers.clouds.request import Request
from calib_ros.solvers.clouds.search import Search
from calib_ros.solvers.clouds.views import Views

_CHECK = "Look for a robot that still moved, or for something flat that lay on the surface."
_KEPT_UNSOLVED = 500  # Points of each cloud that a result keeps if it found no surface in them.
_DRAWN = 1500


def solve(
    blank: Result,
    request: Request,
    flanges: Array,
    joints: Joints | None,
    clouds: Sequence[Array],
    segmented: bool,
) -> tuple[Result, Informed | None]:
    """Fills in ``blank``, whose samples gain the clouds in few points."""

    def refused(findings: Sequence[Finding]) -> tuple[Result, None]:
        kept = [thinned(measured(cloud), _KEPT_UNSOLVED) for cloud in clouds]
        samples = {**blank.samples, "clouds": _stacked(kept), "segmented": segmented}
        return replace(blank, findings=tuple(findings), samples=samples), None

    if (sensor := recognise(clouds)) is None:
        return refused([diagnosis.no_points(len(clouds))])
    blank = replace(blank, details={"sensor": sensor.name})
    if hopeless := (
        in_millimetres(flanges[:, :3, 3], "The flange's positions")
        or diagnosis.in_millimetres(sensor)
        or diagnosis.too_few_poses(flanges, sensor)
    ):
        return refused(hopeless)
    search = Search.of(clouds, sensor, request.radius, segmented)
    if hopeless := diagnosis.too_few_surfaces(request, search, flanges):
        return refused(hopeless)

    election = search.election(request, flanges)
    agreement = election.hold()
    if not diagnosis.closes(agreement, search):
        return refused([diagnosis.why_not_closed(request, search, flanges, agreement)])
    equals = _plausible(election.equals(agreement, request.radius), request, flanges)
    search = search.looked_again(agreement, request.motions(flanges))
    agreement = search.election(request, flanges).agreement(equals[0])

    views = Views.of(search, agreement, flanges)
    tiles, rows, repeats = views.tiles, views.rows, views.repeats
    if hopeless := diagnosis.too_few_poses(flanges[rows], sensor):
        return refused(hopeless)
    first, pooled = views.first, views.pooled

    def fitted(radius: float | None) -> Answer:
        patches, arm = pack(pooled, sensor, radius), joints and joints[first]
        sightings = Sightings(first, flanges[first], arm, patches, sensor, equals[0])
        return answer(replace(request, radius=radius), sightings)

    found, given = fitted(request.radius), request.radius
    can_check_the_radius = found.is_determined and not sensor.is_laser
    if given and can_check_the_radius and (shown := radius_shown(pooled, given)):
        found = allowing_for(found, fitted(shown), given, shown)
    findings = found.findings
    if found.is_determined and len(equals) > 1:
        findings = [diagnosis.ambiguous(request, *equals[:2])]
    residuals, remarks = _each_view(found, repeats, rows, agreement)
    if found.is_determined:
        kept = ~np.isin(np.arange(len(clouds)), residuals.set_aside)
        findings = moved.findings(request, found.change, kept, search.has_any) + findings
    remarks += diagnosis.left_out(request, search, agreement, rows)
    remarks += diagnosis.few_views(len(repeats), sensor) + repeats.findings()
    drawn = _merged(request, flanges, tiles, sensor, found.sensor)
    return replace(
        blank,
        transforms=found.transforms,
        estimates=found.estimates,
        findings=(*findings, *remarks, *_depths_to_correct(request, found)),
        residuals=residuals,
        details={**blank.details, **found.details, "cloud": drawn},
        samples={**blank.samples, "clouds": _lifted(tiles, sensor), "segmented": True},
    ), found.informed


def _plausible(equals: list[Mountings], request: Request, flanges: Array) -> list[Mountings]:
    """Without those that put the sensor through the table from its flange, if others are left."""
    if request.radius is not None or not request.is_in_hand:
        return equals

    def is_above(mounting: Mountings) -> bool:
        normal, distance = mounting.surface[:3], mounting.surface[3]
        ends = np.array([flanges, flanges @ mounting.sensor])[..., :3, 3]
        return bool(np.median(ends @ normal - distance, axis=1).prod() > 0)

    return [each for each in equals if is_above(each)] or equals


def _each_view(
    found: Answer, repeats: Repeats, rows: Array, agreement: Agreement
) -> tuple[Residuals, list[Finding]]:
    """A view's residual is the RMS distance of the surface that it shows from the fitted one."""
    fit, which = found.fit, repeats.which
    fit = replace(
        fit, residuals=fit.residuals[which], held_out=fit.held_out[which], kept=fit.kept[which]
    )
    count = len(agreement.choices)
    residuals = Residuals.of(fit.residuals, fit.held_out, fit.kept).spread_over(rows, count)
    aside = np.setdiff1d(np.arange(count), rows[fit.kept])
    remarks = about_fit(fit, _CHECK, rows) if found.is_determined else []
    return replace(residuals, set_aside=tuple(aside.tolist())), remarks


def _depths_to_correct(request: Request, found: Answer) -> list[Finding]:
    if not found.is_determined or not (request.fit_scale or request.fit_offset):
        return []
    steps = []
    if request.fit_offset:
        steps.append(f"subtract {words.mm(found.estimates['offset'].value)} from each")
    if request.fit_scale:
        steps.append(f"divide each by {found.estimates['scale'].value:.5f}")
    message = (
        f"The sensor's pose holds only with corrected depths: {', then '.join(steps)}, moving the "
        "point along its ray. For the depths as they are, solve without fitting them."
    )
    return [Finding("fitted-together", message)]


def _merged(
    request: Request, flanges: Array, tiles: Sequence[Array], sensor: RangeSensor, mount: Array
) -> Array:
    """Some of all the views' points in the robot's base, for the report to draw."""
    poses = flanges @ mount if request.is_in_hand else [mount] * len(flanges)
    placed = [se3.move(pose, sensor.lift(each)) for pose, each in zip(poses, tiles, strict=True)]
    return thinned(np.concatenate(placed), _DRAWN).round(4)


def _lifted(tiles: Sequence[Array], sensor: RangeSensor) -> Array:
    return _stacked([sensor.lift(points) for points in tiles])


def _stacked(clouds: Sequence[Array]) -> Array:
    """One array (n, m, 3), in which NaN fills the shorter clouds."""
    stack = np.full((len(clouds), max([1, *map(len, clouds)]), 3), np.nan)
    for row, cloud in zip(stack, clouds, strict=True):
        row[: len(cloud)] = cloud
    return stack
