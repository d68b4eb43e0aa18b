"""What the top of the page says: the main figures, and the budget of the miss."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from calib_ros.estimation import words
from calib_ros.estimation.result import Result, largest_sigmas
from calib_ros.report.summary import amount


@dataclass(frozen=True)
class Figure:
    name: str
    value: str
    remark: str


@dataclass(frozen=True)
class Share:
    """A row with a bar, whose ``length`` runs from 0 to 1."""

    name: str
    value: str
    length: float
    remark: str


def figures(result: Result) -> list[Figure]:
    """A refused result shows no figure that could be taken for its accuracy."""
    errors, found = result.residuals, []
    if reach := result.estimates.get("reach"):
        found.append(Figure("Expected miss", words.mm(reach.value), "of a tool tip, on average"))
    if result.kind == "check":
        found += [
            Figure(name.capitalize(), amount(result.estimates[name]), "of the likelier suspect")
            for name in ("shift", "turn")
            if name in result.estimates and result.details.get("suspect") != "unclear"
        ]
        if len(errors.m):
            found.append(
                Figure("Fresh samples miss by", words.mm(float(np.median(errors.m))), "the median")
            )
    elif result.usable:
        found += _precision(result)
    if count := int(np.isfinite(errors.m).sum()):
        found.append(Figure("Samples", str(count), f"{len(errors.set_aside) or 'none'} set aside"))
    return found


def _precision(result: Result) -> list[Figure]:
    errors, found = result.residuals, []
    sigmas = {
        role: largest_sigmas(item.sigma, item.unknown) for role, item in result.transforms.items()
    }
    sigmas = {role: pair for role, pair in sigmas.items() if pair[0] > 0}
    if sigmas:
        worst = max(sigmas, key=lambda role: sigmas[role][0])
        role = worst if result.kind == "cell" else next(iter(sigmas))
        position, angle = sigmas[role]
        name = f"Least sure: ‘{role}’" if result.kind == "cell" else f"{role.upper()} is known to"
        turn = f"and ± {words.degrees(angle)}, " if angle > 0 else ""
        found.append(Figure(name, f"± {words.mm(position)}", f"{turn}at 1σ"))
    if np.isfinite(errors.held_out_m):
        turn = f"and {words.degrees(errors.held_out_rad)}, " if errors.held_out_rad > 0 else ""
        found.append(Figure("Held-out error", words.mm(errors.held_out_m), f"{turn}on average"))
    if len(errors.before_m) and np.isfinite(errors.before_m).any():
        before = words.mm(float(np.nanmedian(errors.before_m)))
        after = words.mm(float(np.nanmedian(errors.m)))
        found.append(Figure("Median error", after, f"from {before} without this result"))
    return found


def budget(result: Result) -> tuple[list[Share], list[Share]]:
    """The causes of the miss, and the remedies with the miss after each, on one scale."""
    causes = [
        (row["cause"], row["miss_m"], row.get("detail", ""))
        for row in _rows(result, "budget", "cause", "miss_m")
    ]
    remedies = [
        (row["action"], row["miss_after_m"], "")
        for row in _rows(result, "remedies", "action", "miss_after_m")
    ]
    reach = result.estimates["reach"].value if "reach" in result.estimates else 0.0
    longest = max([reach, 1e-9, *(miss or 0.0 for _, miss, _ in causes + remedies)])

    def shares(rows: list[tuple[str, float | None, str]]) -> list[Share]:
        return [
            Share(name[:1].upper() + name[1:], words.mm(miss), miss / longest, remark)
            for name, miss, remark in rows
            if miss is not None and np.isfinite(miss)
        ]

    return shares(causes), shares(remedies)


def _rows(result: Result, name: str, *keys: str) -> list[Mapping[str, Any]]:
    """Those rows of a table in the details that have these keys."""
    rows = result.details.get(name, ())
    return [row for row in rows if isinstance(row, Mapping) and set(keys) <= set(row)]
