"""The samples: which sensor saw which target, as a pose, a point or corners."""

from collections.abc import Mapping, Sequence, Sized
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from calib_ros.errors import CalibrationError
from calib_ros.geometry import checks, se3
from calib_ros.geometry.se3 import Array
from calib_ros.solvers.cell.tree import by_name, frame_name
from calib_ros.vision.camera import Camera
from calib_ros.vision.pose import locate
from calib_ros.vision.targets import Target, parse_target

KINDS = POSE, POINT, CORNERS = range(3)
MAX_VIEWS = 5000
TILTS = 2  # A view's candidates come in pairs: the best tilt, and its mirror image.
_ANY = "*"


@dataclass(frozen=True, eq=False)
class Optics:
    """Each camera's lens and each target's pattern. The name ``*`` stands for all the others."""

    cameras: Mapping[str, Camera]
    boards: Mapping[str, Target]

    @staticmethod
    def of(cameras: object, boards: object) -> "Optics":
        lenses = {}
        for name, fields in by_name(cameras, "cameras").items():
            try:
                lenses[name] = Camera.of(fields)
            except CalibrationError as error:
                raise CalibrationError(f"cameras['{name}']: {error}") from None
        specs = by_name(boards, "boards")
        return Optics(lenses, {name: parse_target(spec) for name, spec in specs.items()})

    def camera(self, sensor: str) -> Camera:
        if found := self.cameras.get(sensor, self.cameras.get(_ANY)):
            return found
        raise CalibrationError(
            f"'{sensor}' gives corners, so it needs its intrinsics in cameras (--camera {sensor}=FILE)"
        )

    def board(self, target: str) -> Target:
        if found := self.boards.get(target, self.boards.get(_ANY)):
            return found
        raise CalibrationError(
            f"'{target}' is seen as corners, so it needs its SPEC in boards (--board {target}=SPEC)"
        )

    def settings(self) -> dict[str, Any]:
        return {
            "cameras": {name: camera.fields() for name, camera in self.cameras.items()},
            "boards": {name: board.spec for name, board in self.boards.items()},
        }


@dataclass(frozen=True, eq=False)
class Sightings:
    """``pairs`` (n,) indexes ``names``, each a sensor and a target. ``corners`` is by row.

    ``candidates`` (n, c, 4, 4) holds the poses that each row allows. Only a view has several:
    ``TILTS`` for each way in which its target looks the same. A point's has the sensor's axes.
    """

    names: Sequence[tuple[str, str]]
    pairs: Array
    kinds: Array
    candidates: Array
    corners: Mapping[int, Array]
    optics: Optics

    def __len__(self) -> int:
        return len(self.pairs)

    @cached_property
    def sensors(self) -> Array:
        return np.array([sensor for sensor, _ in self.names], dtype=str)[self.pairs]

    @cached_property
    def targets(self) -> Array:
        return np.array([target for _, target in self.names], dtype=str)[self.pairs]

    @cached_property
    def length(self) -> float:
        """The lever at which an angle counts like a distance: about the viewing distance."""
        ranges = se3.norm(self.candidates[:, 0, :3, 3])
        return max(float(np.median(ranges)), 1e-3) if len(self) else 1.0

    def arguments(self) -> dict[str, Any]:
        """What a result keeps: one array if all the readings have one shape."""
        poses = self.candidates[:, 0]
        readings: Array | list[Array]
        if (self.kinds == POSE).all():
            readings = poses
        else:
            readings = [
                self.corners.get(row, pose if kind == POSE else pose[:3, 3])
                for row, (kind, pose) in enumerate(zip(self.kinds, poses, strict=True))
            ]
            if len({reading.shape for reading in readings}) == 1:
                readings = np.array(readings)
        names = {"sensors": self.sensors.tolist(), "targets": self.targets.tolist()}
        return {"readings": readings, **names}


def count_of(readings: object) -> int:
    if isinstance(readings, str | Mapping) or not (
        isinstance(readings, Sized) and np.iterable(readings)
    ):
        raise CalibrationError("readings must hold a pose, a point or corners for each sample")
    if len(readings) > checks.MAX_SAMPLES:
        raise CalibrationError(
            f"readings has {len(readings)} rows; the limit is {checks.MAX_SAMPLES}"
        )
    return len(readings)


def named_pairs(sensors: object, targets: object, count: int) -> list[tuple[str, str]]:
    """Each row's sensor and target. One bare name stands for every row."""
    sides = [
        checks.as_labels(sensors, "sensors", count),
        checks.as_labels(targets, "targets", count),
    ]
    pairs = list(zip(*sides, strict=True))
    for sensor, target in dict.fromkeys(pairs):
        if sensor == target or not all(name and name.isprintable() for name in (sensor, target)):
            row = pairs.index((sensor, target))
            frame_name(sensor, f"sensors[{row}]")
            frame_name(target, f"targets[{row}]")
            raise CalibrationError(f"in sample {row}, '{sensor}' is both the sensor and the target")
    return pairs


def read_sightings(readings: Any, pairs: Sequence[tuple[str, str]], optics: Optics) -> Sightings:
    kinds, poses, corners = _sorted_out(readings)
    if len(corners) > MAX_VIEWS:
        raise CalibrationError(f"there are {len(corners)} views; the limit is {MAX_VIEWS}")
    views = {}
    for row, pixels in corners.items():
        sensor, target = pairs[row]
        camera, board = optics.camera(sensor), optics.board(target)
        try:
            views[row] = _candidates(pixels, board, camera)
        except CalibrationError as error:
            raise CalibrationError(f"readings[{row}], of '{target}': {error}") from None
    most = max(map(len, views.values()), default=1)
    candidates = np.repeat(poses[:, None], most, axis=1)
    for row, allowed in views.items():
        candidates[row] = allowed[np.arange(most) % len(allowed)]
    numbers = {pair: number for number, pair in enumerate(dict.fromkeys(pairs))}
    which = np.array([numbers[pair] for pair in pairs], dtype=int)
    return Sightings(list(numbers), which, kinds, candidates, corners, optics)


def _sorted_out(readings: Any) -> tuple[Array, Array, dict[int, Array]]:
    """Each row's kind, its pose unless it is a view, and the views' corners."""
    if isinstance(readings, np.ndarray) and readings.shape[1:] in ((4, 4), (3,)):
        kind = POSE if readings.ndim == 3 else POINT
        return np.full(len(readings), kind), checks.as_frames(readings, "readings"), {}
    kinds, poses = np.full(len(readings), POSE), np.tile(np.eye(4), (len(readings), 1, 1))
    corners = {}
    for row, reading in enumerate(readings):
        numbers = checks.as_numbers(reading, f"readings[{row}]")
        if numbers.shape == (4, 4):
            poses[row] = numbers
        elif numbers.shape == (3,):
            kinds[row], poses[row, :3, 3] = POINT, numbers
        elif numbers.shape[1:] == (2,):
            hidden = np.isnan(numbers).any(axis=1, keepdims=True)
            checks.as_rows(np.where(hidden, 0.0, numbers), f"readings[{row}]", (2,))
            kinds[row], corners[row] = CORNERS, np.where(hidden, np.nan, numbers)
        else:
            raise CalibrationError(
                f"readings[{row}] must be a pose (4, 4), a point (3,) or corners (p, 2); its shape "
                f"is {numbers.shape}"
            )
    return kinds, checks.as_poses(poses, "readings"), corners


def _candidates(pixels: Array, board: Target, camera: Camera) -> Array:
    if len(pixels) != len(board.points):
        raise CalibrationError(f"{board.spec} has {len(board.points)} corners, not {len(pixels)}")
    tilts = locate(pixels, board.points, camera)[0][[0, -1]]
    return np.concatenate([tilts @ turn for turn, _ in board.symmetries])
