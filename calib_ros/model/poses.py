"""Readings of a target's pose, or of its position alone."""

from collections.abc import Sequence
from itertools import combinations_with_replacement

import numpy as np

from calib_ros.geometry import se3
from calib_ros.geometry.se3 import Array
from calib_ros.model import flaws, optics
from calib_ros.model.cell import Rows
from calib_ros.model.edges import TURN_REACH
from calib_ros.model.parts import Parameter, Part, Source
from calib_ros.model.pinhole import OTHER_BOARDS, Pinhole

# Each source's usual sigma, over that of the position across the line of sight. Angles are at the
# viewing distance. The readings' own covariances, where given, are expected to explain most.
_DEPTH, _RANGE, _TILT, _ROLL, _PIXELS, _STATED = 3.0, 0.75, 4.0, 2.0, 1.0, 4.0
_BESIDE_A_CAMERA = 0.1  # How much else may be wrong with a sensor that looks like a camera.


class PoseReadings:
    """``measured`` (n, 4, 4) is ``T_sensor_target``. Unless ``oriented``, only its position counts.

    The first part is the sensor's scale beyond ``scale``. After ``doubt_the_sensor``, further parts
    bias the readings. Readings share their noise if their sensor, or their ``noise_name``, is the same.

    A camera knows a target's bearing far better than its range, which ``trust_bearings`` makes use
    of. If the range is biased, though, the fit then matches bearings and lets ranges go, and no
    longer predicts what this sensor will read.
    """

    def __init__(
        self,
        sensor: str,
        target: str,
        stations: Array,
        measured: Array,
        *,
        oriented: bool,
        length: float,
        scale: float = 1.0,
        scale_part: Part | None = None,
        covariances: Array | None = None,
        trust_bearings: bool = True,
        noise_name: str = "",
    ) -> None:
        self.sensor, self.target, self.stations = sensor, target, stations
        self._measured, self._length, self._scale = measured, length, scale
        self._covariances, self._trust_bearings = covariances, trust_bearings
        self._noise_name = noise_name or sensor
        self._size = 6 if oriented else 3
        self.present = np.ones((len(measured), self._size), bool)
        self.parts: Sequence[Part] = [scale_part or optics.scale_part()]
        self._biases: list[Array] = []
        self._by_pixels: Array | None = None

    def doubt_the_sensor(self, expected: Array, pinhole: Pinhole | None) -> None:
        """Add the sensor's flaws, as they would show at these poses, which must be free of noise."""
        expected = optics.scaled(expected, self._scale)
        by_camera = pinhole.errors(expected) if pinhole else None
        size = 1.0 if by_camera is None else _BESIDE_A_CAMERA
        names, by_axes = axes_biases(expected[:, :3, 3], self._size)
        axes = [Parameter(name, "", TURN_REACH, flaws.SENSOR_AXES, size) for name in names]
        self.parts, self._biases = [self.parts[0], Part(tuple(axes))], [by_axes]
        if by_camera is not None:
            self.parts = [*self.parts, optics.lens_part(), optics.shape_part(), OTHER_BOARDS]
            self._biases += [by_camera.by_lens, by_camera.by_shape, by_camera.by_board]
            self._by_pixels = by_camera.by_noise

    def linearize(self, poses: Array, values: Sequence[Array], rows: slice) -> Rows:
        scale, size = self._scale * np.exp(values[0][0]), self._size
        predicted = optics.scaled(poses, scale)
        residuals = se3.difference(self._measured[rows], predicted)[:, :size]
        biases = [bias[rows, :size] for bias in self._biases]
        for bias, own in zip(biases, values[1:], strict=True):
            residuals -= bias @ own
        by_scale = np.zeros((len(poses), size, 1))
        by_scale[:, :3, 0] = predicted[:, :3, 3]
        by_pose = np.diag(np.repeat([scale, 1.0], 3))[None, :size]
        return Rows(residuals, by_pose, [by_scale, *biases])

    def noise(self, poses: Array, values: Sequence[Array]) -> list[Source]:
        """Position, depth, range, tilt and roll, in the units of the sensor's positions."""
        count, length = len(poses), self._length
        positions = self._scale * poses[:, :3, 3]
        sight, distances = se3.unit(positions), se3.norm(positions) / length
        forward = np.linalg.eigh(sight.T @ sight)[1][:, 2:]

        def source(name: str, rows: slice, entries: Array) -> Source:
            factor = np.zeros((count if entries.ndim == 3 else 1, self._size, entries.shape[-1]))
            factor[:, rows] = entries
            return Source(
                f"{name} in {self._noise_name}", np.broadcast_to(factor, (count, *factor.shape[1:]))
            )

        shift, turn = slice(0, 3), slice(3, 6)
        sources = [source("position", shift, np.eye(3)), source("depth", shift, _DEPTH * forward)]
        if self._trust_bearings:
            sources.append(source("range", shift, _RANGE * (sight * distances[:, None])[..., None]))
        if self._size == 6:
            sources.append(source("tilt", turn, _TILT / length * se3.skew(sight)))
            sources.append(source("roll", turn, _ROLL / length * sight[..., None]))
        if self._by_pixels is not None:
            sources.append(source("pixels", slice(None), _PIXELS * self._by_pixels))
        if (stated := self._stated_roots()) is not None:
            sources.append(source("stated covariance", slice(None), _STATED * stated))
        return sources

    def _stated_roots(self) -> Array | None:
        """Roots of the readings' own covariances. Their common level is learned like any other."""
        if self._covariances is None:
            return None
        traces = np.einsum("nii->n", self._covariances)
        stated = traces > 0
        if not stated.any():
            return None
        typical = self._covariances[stated][traces[stated].argsort()[stated.sum() // 2]]
        covariances = np.where(stated[:, None, None], self._covariances, typical)
        values, vectors = np.linalg.eigh(covariances)
        units = np.repeat([1.0, self._length**2], 3)[: self._size]
        level = np.diag(typical) @ units / self._size
        return vectors * np.sqrt(np.maximum(values, 0) / level)[:, None, :]


def axes_biases(positions: Array, size: int) -> tuple[list[str], Array]:
    """Any sensor's flaws: axes that are stretched or askew, and orientations that do not share them."""
    names, steps, identity = [], [], np.eye(6)
    names.append("sensor_scale")
    steps.append(2 * np.pad(positions, ((0, 0), (0, 3))))
    for first, second in combinations_with_replacement(range(3), 2):
        names.append(f"sensor_{'xyz'[first]}{'xyz'[second]}")
        stretch = (
            positions[:, [second]] * identity[first] + positions[:, [first]] * identity[second]
        )
        steps.append(stretch / (2 if first == second else np.sqrt(2)))
    for axis in range(3, size):
        names.append(f"sensor_r{'xyz'[axis - 3]}")
        steps.append(np.broadcast_to(identity[axis], (len(positions), 6)))
    return names, np.stack(steps, axis=2)
