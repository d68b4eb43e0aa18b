"""A Jacobian (n, d, p) in patches, each a run of rows with the columns that those rows touch.

In a cell of many frames a row touches few of the parameters, and the products skip the others.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from calib_ros.estimation.blocks import blocks
from calib_ros.geometry.se3 import Array, transpose

_SPARSE = 0.7  # The share of the entries that are not zero, below which patches pay.
_PATCH_ROWS = 16  # Fewer touch fewer columns, but each patch costs some calls.


@dataclass(frozen=True, eq=False)
class Patch:
    """``values`` (m, d, k) lie at these ``rows`` and ``columns``. None stands for every column.

    ``entries`` (k, k) are the places of those columns' pairs in a flattened matrix (p, p).
    """

    rows: slice
    values: Array
    columns: Array | None = None
    entries: Array | None = None

    @staticmethod
    def narrow(rows: slice, values: Array, columns: Array, width: int) -> "Patch":
        return Patch(rows, values, columns, width * columns[:, None] + columns)

    @property
    def flat(self) -> Array:
        count, size, width = self.values.shape
        return self.values.reshape(count * size, width)

    def own(self, by_parameter: Array) -> Array:
        """The entries, or the rows, that belong to this patch's columns."""
        return by_parameter if self.columns is None else by_parameter[self.columns]

    def times(self, by_parameter: Array) -> Array:
        """With a vector (p,) or a matrix (p, r): (m, d) or (m, d, r)."""
        product = self.flat @ self.own(by_parameter)
        return product.reshape(*self.values.shape[:2], *by_parameter.shape[1:])


def patches_of(values: Array, first: int) -> Iterator[Patch]:
    """The rows (m, d, p) from number ``first`` on, without the zeros where those are many."""
    touched = np.asarray(values.any(axis=1))
    if touched.sum() >= _SPARSE * touched.size:
        yield Patch(slice(first, first + len(values)), values)
        return
    for rows in np.array_split(np.arange(len(values)), max(round(len(values) / _PATCH_ROWS), 1)):
        start, stop = int(rows[0]), int(rows[-1]) + 1
        columns = np.flatnonzero(touched[start:stop].any(axis=0))
        own = values[start:stop].take(columns, 2)
        yield Patch.narrow(slice(first + start, first + stop), own, columns, values.shape[2])


@dataclass(frozen=True, eq=False)
class Jacobian:
    """The patches hold each row once, in order. ``width`` is the number of parameters."""

    patches: Sequence[Patch]
    width: int

    @staticmethod
    def of(values: "Array | Jacobian") -> "Jacobian":
        if isinstance(values, Jacobian):
            return values
        patches = [Patch(rows, values[rows]) for rows in blocks(len(values))]
        return Jacobian(patches, values.shape[2])

    def dense(self) -> Array:
        """All the entries: (n, d, p)."""
        count = sum(len(patch.values) for patch in self.patches)
        whole = np.zeros((count, self.patches[0].values.shape[1], self.width))
        for patch in self.patches:
            whole[patch.rows, :, patch.own(np.arange(self.width))] = patch.values
        return whole

    def only(self, columns: Array) -> "Jacobian":
        """By these parameters alone, in their order."""
        if np.array_equal(columns, np.arange(self.width)):
            return self
        places = np.full(self.width, -1)
        places[columns] = np.arange(len(columns))
        patches = []
        for patch in self.patches:
            if patch.columns is None:
                patches.append(Patch(patch.rows, patch.values.take(columns, 2)))
                continue
            chosen = np.flatnonzero(places[patch.columns] >= 0)
            values, own = patch.values.take(chosen, 2), places[patch.columns[chosen]]
            patches.append(Patch.narrow(patch.rows, values, own, len(columns)))
        return Jacobian(patches, len(columns))

    def whitened(self, whiteners: Array) -> "Jacobian":
        """Each row multiplied by its own matrix (n, d, d)."""
        patches = [
            Patch(patch.rows, whiteners[patch.rows] @ patch.values, patch.columns, patch.entries)
            for patch in self.patches
        ]
        return Jacobian(patches, self.width)

    def __matmul__(self, by_parameter: Array) -> Array:
        """With a step (p,), or with several (p, r)."""
        return _joined([patch.times(by_parameter) for patch in self.patches])

    def moments(self, errors: Array, weights: Array) -> tuple[Array, Array]:
        """JᵀWJ (p, p) and JᵀWe (p,), for errors (n, d) and weights (n,)."""
        normal, gradient = np.zeros((self.width, self.width)), np.zeros(self.width)
        roots = np.sqrt(weights)
        errors = errors * roots[:, None]
        for patch in self.patches:
            own, columns = errors[patch.rows].ravel(), patch.columns
            flat = patch.values * roots[patch.rows, None, None]
            flat = flat.reshape(len(own), flat.shape[2])
            if columns is None:
                normal += flat.T @ flat
                gradient += own @ flat
            else:
                normal.ravel()[patch.entries] += flat.T @ flat
                gradient[columns] += own @ flat
        return normal, gradient

    def gradients(self, errors: Array) -> Array:
        """Jᵀe for each row alone: (n, p)."""
        gradients = np.zeros((len(errors), self.width))
        for patch in self.patches:
            own = (errors[patch.rows, None] @ patch.values)[:, 0]
            gradients[patch.rows, patch.own(np.arange(self.width))] = own
        return gradients

    @property
    def is_sparse(self) -> bool:
        return any(patch.columns is not None for patch in self.patches)

    def hats_by_root(self, root: Array) -> Array:
        """``J L Lᵀ Jᵀ`` for each row (n, d, d), given an L (p, r)."""
        spreads = (patch.times(root) for patch in self.patches)
        return _joined([spread @ transpose(spread).copy() for spread in spreads])

    def hats(self, covariance: Array) -> Array:
        """The same from ``L Lᵀ``. For narrow patches that is faster, but it loses twice the digits."""
        hats = []
        for patch in self.patches:
            own = covariance if patch.entries is None else covariance.take(patch.entries)
            spread = patch.flat @ own
            hats.append(spread.reshape(patch.values.shape) @ transpose(patch.values))
        return _joined(hats)

    def shares(self) -> Array:
        """For each parameter, the share of the rows that touch it. In a full patch, all do."""
        counts = np.zeros(self.width)
        for patch in self.patches:
            if patch.columns is None:
                counts += len(patch.values)
            else:
                counts[patch.columns] += np.any(patch.values, axis=1).sum(axis=0)
        return counts / sum(len(patch.values) for patch in self.patches)

    def squares(self) -> Array:
        """The sum of each entry's square over the rows: (d, p)."""
        sums = np.zeros((self.patches[0].values.shape[1], self.width))
        for patch in self.patches:
            own = np.einsum("ndk,ndk->dk", patch.values, patch.values)
            sums[:, patch.own(np.arange(self.width))] += own
        return sums


def _joined(pieces: list[Array]) -> Array:
    return pieces[0] if len(pieces) == 1 else np.concatenate(pieces)
