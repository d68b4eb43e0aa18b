"""A start that needs no guess, has no singular angle and ignores gross errors.

The loop's squared error is a quadratic form in the entries of U's rotation once the positions
are solved for and V's rotation is relaxed to the mean that it implies (the Kronecker form). The
form is a sum over samples, so it comes cheaply for many subsets at once, and a grid and a few
Newton steps find its least value over all rotations. Since positions count too, the same code
starts SCARAs, Cartesian robots, half turns and readings without orientation.
"""

from dataclasses import dataclass
from itertools import permutations, product

import numpy as np

from calib_ros.geometry import se3
from calib_ros.geometry.se3 import Array, transpose
from calib_ros.solvers.hand_eye.loop import Loop, Mounting

_ROWS = 120  # A start gains nothing from more.
_FINALISTS = 8
_SUBSETS, _SUBSETS_OF_POINTS = 64, 192  # Positions alone need larger subsets, so fewer are clean.
_SOUND = 0.4  # The share of the samples that is taken to be free of gross errors.
_MARGIN = 3.5  # Times the error that those stay under: how far a sample may be off and be kept.
_ANOTHER_TURN = 0.5  # Radians between two answers that are clearly different.
# The unknowns of the position equations: U's rotation by rows, 1/scale, U's and V's positions.
_TURN, _UNIT, _PLACES = slice(0, 9), 9, slice(10, 16)
_SENSOR, _TARGET = slice(10, 13), slice(13, 16)
_GENERATORS = np.array([np.kron(generator, np.eye(3)) for generator in se3.skew(np.eye(3))])


def _grid() -> Array:
    """The 60 rotations of an icosahedron, turned so that none lies on a cell's usual symmetry."""
    golden = (1 + 5**0.5) / 2
    even = [p for p in permutations(range(4)) if np.linalg.det(np.eye(4)[list(p)]) > 0]
    signs = np.array(list(product((1, -1), repeat=4)))
    vertices = np.concatenate(
        [np.eye(4), signs, *((signs * (golden, 1, 1 / golden, 0))[:, p] for p in even)]
    )
    distinct = np.unique(se3.from_quaternion(vertices).round(9) + 0.0, axis=0)
    return se3.exp([0.11, -0.07, 0.05]) @ se3.nearest_rotation(distinct)


_GRID = _grid()


@dataclass(frozen=True)
class Seed:
    """A start, and the samples that agree with it."""

    mounting: Mounting
    kept: Array


class ClosedForm:
    """The least-squares loop of any weighted subsets of the samples."""

    def __init__(self, loop: Loop, fit_scale: bool) -> None:
        (R_robot, t_robot), (R_read, t_read) = se3.split(loop.robot), se3.split(loop.readings)
        count = len(loop)
        self._loop, self._fit_scale = loop, fit_scale
        # R_U t_S - t_M + t_U - R_M t_V = 0, in units of the viewing distance.
        rows = np.zeros((count, 3, 16))
        for axis in range(3):
            rows[:, axis, 3 * axis : 3 * axis + 3] = t_read / loop.length
        self._robot_unit = loop.length
        if fit_scale:
            self._robot_unit = max(float(se3.norm(t_robot).mean()), 1e-9)
        rows[:, :, _UNIT] = -t_robot / self._robot_unit
        rows[:, :, _SENSOR] = np.eye(3)
        rows[:, :, _SENSOR if loop.tied else _TARGET] -= R_robot
        self._rows = rows.reshape(-1, 16)
        self._moments = (transpose(rows) @ rows).reshape(count, 256)
        self._kronecker = np.einsum("nik,njl->nijkl", R_robot, R_read).reshape(count, 81)

    def solve(self, weights: Array, starts: int, steps: int) -> tuple[Array, Array, Array]:
        """Minima for each row of weights (h, n), from its best ``starts`` grid points.

        Returns the unknowns (h·starts, 16), V's rotations, and the mean squared errors.
        """
        shares = weights / weights.sum(axis=1, keepdims=True)
        moments = (shares @ self._moments).reshape(-1, 16, 16)
        kronecker = (shares @ self._kronecker).reshape(-1, 9, 9)
        split = _UNIT if self._fit_scale else _UNIT + 1
        linear = moments[:, split:, split:] + 1e-9 * np.eye(16 - split)
        elimination = -np.linalg.solve(linear, moments[:, split:, :split])
        form = np.zeros((len(shares), 10, 10))
        form[:, :split, :split] = (
            moments[:, :split, :split] + moments[:, :split, split:] @ elimination
        )
        if self._loop.oriented:
            agreement = kronecker + transpose(kronecker)
            agreement = agreement / 2 if self._loop.tied else kronecker @ transpose(kronecker)
            form[:, _TURN, _TURN] += (np.eye(9) - agreement) / 2

        points = np.c_[_GRID.reshape(-1, 9), np.ones(len(_GRID))]
        costs = form.reshape(-1, 100) @ (points[:, :, None] * points[:, None]).reshape(-1, 100).T
        if self._fit_scale:  # A negative scale is a mirror image, and no solution.
            costs += 1e6 * (elimination[:, 0] @ points[:, :9].T <= 0)
        rotations = _GRID[costs.argsort(axis=1)[:, :starts].ravel()]
        form, elimination, kronecker = (
            np.repeat(array, starts, axis=0) for array in (form, elimination, kronecker)
        )
        flat = _descend(form, rotations, steps)
        unknowns = np.c_[flat[:, :split], se3.apply(elimination, flat[:, :split])]
        targets = flat[:, _TURN].reshape(-1, 3, 3)
        if not self._loop.tied:
            targets = se3.apply(transpose(kronecker), flat[:, _TURN]).reshape(-1, 3, 3)
            unturned = np.broadcast_to(np.eye(3), targets.shape)
            targets = se3.nearest_rotation(targets) if self._loop.oriented else unturned
        costs = (flat * se3.apply(form, flat)).sum(axis=1)
        return unknowns, targets, np.where(unknowns[:, _UNIT] > 0, costs, np.inf)

    def errors(self, unknowns: Array, targets: Array) -> tuple[Array, Array]:
        """Squared position and angle errors (h, n), the former in viewing distances."""
        positions = ((unknowns @ self._rows.T) ** 2).reshape(-1, 3) @ np.ones(3)
        positions = positions.reshape(len(unknowns), -1) + 1e6 * (unknowns[:, _UNIT, None] <= 0)
        if not self._loop.oriented:
            return positions, np.zeros_like(positions)
        pairs = (unknowns[:, _TURN, None] * targets.reshape(-1, 1, 9)).reshape(-1, 81)
        return positions, np.maximum(3 - pairs @ self._kronecker.T, 0.0)

    def mounting(self, unknowns: Array, target_rotation: Array) -> Mounting:
        unit = max(float(unknowns[_UNIT]), 1e-9) / self._robot_unit
        places = unknowns[_PLACES].reshape(2, 3) / unit
        sensor = se3.pose(unknowns[_TURN].reshape(3, 3), places[0])
        target = sensor if self._loop.tied else se3.pose(target_rotation, places[1])
        return Mounting(sensor, target, unit * self._loop.length if self._fit_scale else 1.0)


def _descend(form: Array, rotations: Array, steps: int) -> Array:
    """Gauss-Newton on ``xᵀ form x`` over rotations, where x is the entries followed by 1."""
    flat = np.ones((len(form), 10))
    for _ in range(steps):
        tangents = (rotations.reshape(-1, 9) @ _GENERATORS.reshape(27, 9).T).reshape(-1, 3, 9)
        flat[:, _TURN] = rotations.reshape(-1, 9)
        slopes = tangents @ form[:, _TURN]
        normal = slopes[:, :, _TURN] @ transpose(tangents) + 1e-10 * np.eye(3)
        step = -np.linalg.solve(normal, slopes @ flat[..., None])[..., 0]
        rotations = se3.exp(step / np.maximum(se3.norm(step), 1.0)[:, None]) @ rotations
    flat[:, _TURN] = rotations.reshape(-1, 9)
    return flat


def thinned(count: int) -> Array:
    """At most ``_ROWS`` indices, drawn alike on every call."""
    return np.sort(np.random.RandomState(0).permutation(count)[:_ROWS])


def plain_seed(loop: Loop, fit_scale: bool) -> Mounting:
    """The least-squares start from all the samples."""
    form = ClosedForm(loop[thinned(len(loop))], fit_scale)
    unknowns, targets, costs = form.solve(np.ones((1, min(len(loop), _ROWS))), starts=6, steps=8)
    best = int(costs.argmin())
    return form.mounting(unknowns[best], targets[best])


def rival(loop: Loop, mounting: Mounting, fit_scale: bool) -> Mounting | None:
    """A second, clearly different answer that fits about as well, if there is one."""
    sample = loop[thinned(len(loop))]
    form = ClosedForm(sample, fit_scale)
    unknowns, targets, costs = form.solve(
        np.ones((1, len(sample))), starts=len(_GRID) // 2, steps=8
    )
    apart = (
        se3.angle(unknowns[:, _TURN].reshape(-1, 3, 3) @ mounting.sensor[:3, :3].T) > _ANOTHER_TURN
    )
    apart &= np.isfinite(costs)
    if not apart.any():
        return None
    best = int(np.where(apart, costs, np.inf).argmin())
    redundancy = max(len(sample) * loop.size - (6 if loop.tied else loop.size + 6), 1)
    # Within four sigma, and far more where so few residuals say little about the noise.
    if costs[best] > max(costs.min(), 0.0) * (1 + 16 / redundancy + 100 / redundancy**2) + 1e-8:
        return None
    return form.mounting(unknowns[best], targets[best])


def robust_seed(loop: Loop, fit_scale: bool) -> Seed:
    """The best of many small subsets, at the noise level that the closest 40% of samples show."""
    sample = loop[thinned(len(loop))]
    count = len(sample)
    core = max(2 * loop.fewest - 2, int(np.ceil(_SOUND * count)) + 1)
    if core >= count:
        return Seed(plain_seed(loop, fit_scale), np.ones(len(loop), bool))

    form = ClosedForm(sample, fit_scale)
    draws = np.random.RandomState(0).random_sample(
        (_SUBSETS if loop.oriented else _SUBSETS_OF_POINTS, count)
    )
    weights = _smallest(draws, loop.fewest)
    weights[0] = 1.0
    margin = _MARGIN * (1 + loop.fewest / core)
    for survivors in (_FINALISTS, _FINALISTS, 1):
        unknowns, targets, _ = form.solve(weights, *((1, 3) if loop.oriented else (4, 6)))
        squares = np.add(*form.errors(unknowns, targets))
        reach = margin**2 * max(np.partition(squares, core - 1, axis=1)[:, core - 1].min(), 1e-12)
        # Counting every sample within reach favours a start that explains the rare poses too.
        best = np.minimum(squares, reach).sum(axis=1).argsort(kind="stable")[:survivors]
        weights = np.maximum(squares[best] <= reach, _smallest(squares[best], core))
    mounting = form.mounting(unknowns[best[0]], targets[best[0]])

    position, angle = loop.errors(mounting)
    rank = int(core / count * len(loop)) - 1
    kept = position <= margin * max(np.partition(position, rank)[rank], 1e-6)
    kept &= angle <= margin * max(np.partition(angle, rank)[rank], 1e-6)
    return Seed(mounting, kept if kept.sum() >= loop.fewest else np.ones(len(loop), bool))


def _smallest(values: Array, count: int) -> Array:
    """Ones at each row's smallest values."""
    return (values <= np.partition(values, count - 1, axis=1)[:, count - 1, None]).astype(float)
