"""Views of one surface as a cell: a robot, the sensor's mount, the surface, and the sensor's flaws."""

from dataclasses import dataclass

import numpy as np

from calib_ros.geometry import se3
from calib_ros.geometry.se3 import Array
from calib_ros.model.cell import Cell
from calib_ros.model.contacts import PlaneSet, SocketSet
from calib_ros.model.depth import OFFSET, SCALE, RangeSensor
from calib_ros.model.edges import Edge, Mount
from calib_ros.model.flange import exact_robot, flawed_robot
from calib_ros.model.joints import Joints
from calib_ros.model.surfaces import OnSurface, Patches, Plane, Sphere
from calib_ros.solvers.clouds.alignment import Mountings
from calib_ros.solvers.clouds.request import Request

BASE, FLANGE, SENSOR = "base", "flange", "sensor"
# The places among the parameters that every assembly has: the sensor's pose, the surface's, and the
# depth's scale and offset.
MOUNT, SURFACE, DEPTH_SCALE, DEPTH_OFFSET = slice(0, 6), slice(6, 9), 9, 10
_POINTS_WORTH = 20.0  # How many rows' residuals the scatter of the points is worth.


@dataclass(frozen=True, eq=False)
class Sightings:
    """One patch for each different pose of the robot, and the rough mounting that they agree on.

    ``numbers`` has the first view of each pose.
    """

    numbers: Array
    T_base_flange: Array
    joints: Joints | None
    patches: Patches
    sensor: RangeSensor
    rough: Mountings


class Assembly:
    """A ``flawed`` one has the arm's parameters too. ``level`` is the expected noise of a row.

    ``own`` is where the shared parameters are among the cell's, and ``fitted`` those that the answer
    may change.
    """

    def __init__(
        self, request: Request, sightings: Sightings, level: float, *, flawed: bool = False
    ) -> None:
        flanges, rough = sightings.T_base_flange, sightings.rough
        carrier, holder = (FLANGE, BASE) if request.is_in_hand else (BASE, FLANGE)
        on_carrier = se3.move(rough.sensor, sightings.patches.probes.mean(axis=1))
        on_holder = se3.move(request.motions(flanges), on_carrier)
        # A turn of the flange counts like a shift at the surface, and at least at the sensor's reach.
        lever = float(np.median(se3.norm(on_carrier if request.is_in_hand else on_holder)))
        self.length, self.level = sightings.sensor.distance, level
        self._lever, self._flanges = max(lever, self.length / 2), flanges

        self.mount = Mount(carrier, SENSOR, rough.sensor, self.length)
        self.surface = _surface(rough, on_holder.mean(axis=0), request, flanges, self.length)
        flaws = sightings.sensor.part(request.fit_scale, request.fit_offset)
        readings = OnSurface(
            holder, SENSOR, np.arange(len(flanges)), sightings.patches, self.surface, flaws, level
        )
        if flawed:
            robot = self._flawed_robot(flanges, sightings.joints)
        else:
            robot = exact_robot(BASE, FLANGE, flanges, self._lever)
        self.cell = Cell([self.mount, *robot], [readings])
        self.start = np.zeros(len(self.cell))
        self.noise = self.cell.noise(self.start, (level, _POINTS_WORTH))
        self.of_depth = self.cell.columns(flaws)
        self.own = self.cell.columns(self.mount.part, self.surface.part)
        self.own += [self.of_depth[SCALE], self.of_depth[OFFSET]]
        is_fitted = [True] * DEPTH_SCALE + [request.fit_scale, request.fit_offset]
        self.fitted = [column for column, chosen in zip(self.own, is_fitted, strict=True) if chosen]

    def _flawed_robot(self, T_base_flange: Array, joints: Joints | None) -> list[Edge]:
        return flawed_robot(BASE, FLANGE, T_base_flange, joints, self._lever, self._flanges)

    def unread(self, T_base_flange: Array, joints: Joints | None) -> Cell:
        """The flawed cell at other poses, with no readings. Its parameters are this one's first."""
        return Cell([self.mount, *self._flawed_robot(T_base_flange, joints)], [])

    def widened(self, rows: Array) -> Array:
        """Rows over the shared parameters, as rows over the cell's."""
        return rows @ np.eye(len(self.cell))[self.own]

    def units(self) -> Array:
        """A step of each shared parameter that would change the readings about equally."""
        in_metres = [self.cell.parameters[column].unit == "m" for column in self.own]
        return np.where(in_metres, self.length, 1.0)


def _surface(
    rough: Mountings, middle: Array, request: Request, flanges: Array, length: float
) -> Plane | Sphere:
    if request.radius is not None:
        return Sphere(SocketSet.of(["sphere"], rough.surface[None], length), request.radius)
    normal, distance = rough.surface[:3], rough.surface[3]
    centre = middle - (normal @ middle - distance) * normal
    eyes = (request.motions(flanges) @ rough.sensor)[:, :3, 3]
    facing = normal if np.median((eyes - centre) @ normal) > 0 else -normal
    axes = np.r_[[facing], np.linalg.svd(normal[None])[2][1:]]
    return Plane(PlaneSet(["plane"], centre[None], axes[None], [0], length))
