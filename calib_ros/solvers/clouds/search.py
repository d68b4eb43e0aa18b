"""From whole clouds to each view's points on the one surface that they share."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from calib_ros.geometry import se3
from calib_ros.geometry.se3 import Array
from calib_ros.model.depth import RangeSensor
from calib_ros.solvers.clouds import detection
from calib_ros.solvers.clouds.alignment import Alignment, PlaneAlignment, SphereAlignment
from calib_ros.solvers.clouds.consensus import Agreement, Election
from calib_ros.solvers.clouds.detection import FEWEST_POINTS, FINEST, Candidate
from calib_ros.solvers.clouds.points import measured, spreads
from calib_ros.solvers.clouds.request import Request
from calib_ros.solvers.clouds.shapes import shape_of
from calib_ros.solvers.clouds.tiles import condense

FEWEST_TILES = 5
_NEAR_THE_PLANE = 2.0  # In limits of agreement: where a second look for a small piece of it goes.


@dataclass(frozen=True, eq=False)
class Search:
    """The ``candidates`` of each of the ``clouds``. Those that are ``segmented`` are one each."""

    clouds: Sequence[Array]
    sensor: RangeSensor
    radius: float | None
    segmented: bool
    candidates: Sequence[Sequence[Candidate]]

    @staticmethod
    def of(
        clouds: Sequence[Array], sensor: RangeSensor, radius: float | None, segmented: bool
    ) -> "Search":
        search = Search(clouds, sensor, radius, segmented, [])
        views = map(search.points, range(len(clouds)))
        if segmented:
            found = [_whole(points, radius) for points in views]
        elif radius is not None:
            found = [detection.find_rounds(points, radius) for points in views]
        else:
            found = search._flats()
        return replace(search, candidates=found)

    def points(self, view: int) -> Array:
        return self.sensor.flatten(measured(self.clouds[view]))

    def _flats(self) -> list[list[Candidate]]:
        views = [detection.searched(self.points(view)) for view in range(len(self.clouds))]
        noises = {k: detection.roughness(p) for k, p in enumerate(views) if len(p) >= FEWEST_POINTS}
        # Depths that are rounded look smooth in a view that is square to the surface.
        usual = max(float(np.median([*noises.values()] or [0.0])), FINEST * self.sensor.distance)
        return [
            detection.find_flats(points, max(noises[view], usual)) if view in noises else []
            for view, points in enumerate(views)
        ]

    @property
    def has_any(self) -> Array:
        return np.array([len(view) > 0 for view in self.candidates], bool)

    def election(self, request: Request, T_base_flange: Array) -> Election:
        alignment: Alignment = PlaneAlignment(self.sensor)
        if self.radius is not None:
            alignment = SphereAlignment(self.sensor, self.radius)
        return Election(alignment, request.motions(T_base_flange), self.candidates)

    def looked_again(self, agreement: Agreement, motions: Array) -> "Search":
        """With what lies near the agreed plane, in the views where larger things hid it."""
        if self.segmented or self.radius is not None:
            return self
        mounting, candidates = agreement.mounting, list(self.candidates)
        noise = np.median([candidates[k][agreement.choices[k]].noise for k in agreement.rows])
        for view in np.flatnonzero(agreement.choices < 0).tolist():
            points, plane = self.points(view), mounting.surface
            placed = se3.move(motions[view] @ mounting.sensor, self.sensor.lift(points))
            near = (
                abs(placed @ plane[:3] - plane[3]) < _NEAR_THE_PLANE * agreement.limit + 3 * noise
            )
            found = detection.find_flats(points[near], float(noise))
            small = [replace(each, share=each.share * near.mean()) for each in found]
            candidates[view] = [*candidates[view], *small]
        return replace(self, candidates=candidates)

    def tiles(self, choices: Array) -> list[Array]:
        """Each view's flattened points on its chosen candidate, or else on its largest."""
        found = []
        for view, (candidates, choice) in enumerate(zip(self.candidates, choices, strict=True)):
            points = self.points(view)
            if not candidates:
                points = points[:0]
            elif not self.segmented:
                points = condense(points, candidates[max(choice, 0)])
            found.append(points if _whole(points, self.radius) else points[:0])
        return found


def _whole(points: Array, radius: float | None) -> list[Candidate]:
    """All the points as one candidate, unless they are too few or too narrow to show a surface."""
    if len(points) < FEWEST_TILES:
        return []
    extents = spreads(points)
    if extents[1] <= extents[0] or extents[1] < np.sqrt(FINEST) * extents[-1]:
        return []
    shape = shape_of(points, radius)
    return [Candidate(shape, 1.0, float(shape.heights(points).std()), float(extents[1]))]
