"""Which families of flaws a cell is taken to have, once its samples are seen."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from calib_ros.estimation.core import Fit
from calib_ros.geometry.se3 import Array
from calib_ros.model.cell import Cell
from calib_ros.model.evidence import shown_families

# Bayes factors that are usually called positive and very strong evidence.
_POSITIVE, _VERY_STRONG = 3.0, 150.0
_LEAST_VARIANCE = 1e-12  # Of the prior's.


@dataclass(frozen=True)
class Verdicts:
    """Masks over the cell's parameters: all the ``flawed``, each ``shown`` family's, and the ``rest``.

    A cell that shows two families is flawed all round, so it has the rest too. In one that shows
    none, the odds decide. With one, the rest is taken to be absent whatever its odds: no flaw's model
    is exact, and a tenth of a large flaw passes for evidence of the others.
    """

    flawed: Array
    shown: Mapping[str, Array]
    rest: Array
    rest_is_absent: bool

    @staticmethod
    def of(cell: Cell, informed: Fit[Array]) -> "Verdicts":
        """``informed`` has freed every flaw."""
        families = np.array([item.flaw.family if item.flaw else "" for item in cell.parameters])
        flawed, odds = families != "", _Odds(informed)
        clear = shown_families(cell, informed, np.flatnonzero(flawed).tolist())
        shown = {
            family: families == family
            for family in dict.fromkeys(families[flawed].tolist())
            if family in clear or odds.exceed(families == family, _VERY_STRONG)
        }
        rest = flawed & ~np.isin(families, list(shown))
        is_absent = len(shown) == 1 if shown else not odds.exceed(rest, _POSITIVE)
        return Verdicts(flawed, shown, rest, is_absent)


class _Odds:
    """Bayes factors for flaws against their absence: the prior's density at zero over the
    posterior's (Savage and Dickey)."""

    def __init__(self, informed: Fit[Array]) -> None:
        # In the priors' own sigmas.
        self._means = informed.state * np.sqrt(informed.precisions)
        self._root = informed.root * np.sqrt(informed.precisions)[:, None]

    def exceed(self, columns: Array, factor: float) -> bool:
        if not columns.any():
            return False
        own = self._root[columns] @ self._root[columns].T
        own += _LEAST_VARIANCE * np.eye(len(own))
        surprise = self._means[columns] @ np.linalg.solve(own, self._means[columns])
        return bool((surprise + np.linalg.slogdet(own)[1]) / 2 > np.log(factor))
