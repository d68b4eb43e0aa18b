"""What the top of the page says: the main figures, and the budget of the miss."""

from dataclasses import dataclass

import numpy as np

from calib_ros.estimation import words
from calib_ros.estimation.result import Result, largest_sigmas
from calib_ros.report.budget import BudgetRow, stored_budget

_SHORTEST_SCALE = 1e-9  # Metres.


@dataclass(frozen=True)
class Figure:
    name: str
    value: str
    remark: str


@dataclass(frozen=True)
class Share:
    """A row with a bar, whose ``length`` runs from 0 to 1, as do the two ends of any ``span``."""

    name: str
    value: str
    length: float
    remark: str
    span: list[float]


def figures(result: Result) -> list[Figure]:
    """A refused result shows no figure that could be taken for its accuracy."""
    errors, found = result.residuals, []
    if reach := result.estimates.get("reach"):
        found.append(Figure("Expected miss", words.mm(reach.value), "of a tool tip, on average"))
    if result.usable and (error := result.estimates.get("tip_error")):
        found.append(Figure("Tip error", words.mm(error.value), "RMS, near the samples"))
    if result.kind == "check":
        found += _of_a_check(result)
    elif result.usable:
        found += _precision(result)
    if count := int(np.isfinite(errors.m).sum()):
        found.append(Figure("Samples", str(count), f"{len(errors.set_aside) or 'none'} set aside"))
    return found


def _of_a_check(result: Result) -> list[Figure]:
    found = []
    if len(result.residuals.m):
        miss = words.mm(float(np.median(result.residuals.m)))
        found.append(Figure("Error now", miss, "the fresh samples' median"))
    if own := own_error(result):
        found.append(Figure("When calibrated", words.mm(own), "the held-out error"))
    suspect = result.details.get("suspect", "likelier suspect")
    for name, in_words in (("shift", words.mm), ("turn", words.degrees)):
        if suspect != "unclear" and (move := result.estimates.get(name)):
            remark = f"± {in_words(move.sigma)}, of the {suspect}"
            found.append(Figure(name.capitalize(), in_words(move.value), remark))
    return found


def own_error(result: Result) -> float:
    """For a check, the held-out error of what it checked, in metres. Zero if that is not known."""
    own = result.estimates.get("held_out_before") if result.kind == "check" else None
    return own.value if own and np.isfinite(own.value) else 0.0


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
    causes, remedies = stored_budget(result)
    reach = result.estimates["reach"].value if "reach" in result.estimates else 0.0
    longest = max([reach, _SHORTEST_SCALE, *(row.miss for row in causes + remedies)])

    def share(row: BudgetRow) -> Share:
        span = [min(end / longest, 1.0) for end in row.ends]
        remark = f"Likely {row.range_text}." if row.ends else row.detail
        name = row.name[:1].upper() + row.name[1:]
        return Share(name, words.mm(row.miss), row.miss / longest, remark, span)

    return list(map(share, causes)), list(map(share, remedies))
