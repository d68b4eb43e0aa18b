"""The error budget in a result's details, which may come from a file, as checked rows."""

import math
from dataclasses import dataclass

from calib_ros.errors import CalibrationError
from calib_ros.estimation import words
from calib_ros.estimation.result import Result

_DAMAGED = "the result's budget is damaged: solve it again"


@dataclass(frozen=True)
class BudgetRow:
    """A cause with its ``miss`` in metres, or a remedy with the miss after it and its two ``ends``."""

    name: str
    miss: float
    detail: str = ""
    ends: tuple[float, ...] = ()

    def __post_init__(self) -> None:
        if len(self.ends) not in (0, 2) or not all(map(math.isfinite, (self.miss, *self.ends))):
            raise CalibrationError(_DAMAGED)

    @property
    def range_text(self) -> str:
        """Such as '0.20 to 1.10 mm'."""
        low, high = map(words.mm, self.ends)
        return f"{low.removesuffix(' mm')} to {high}"


def stored_budget(result: Result) -> tuple[list[BudgetRow], list[BudgetRow]]:
    """The causes and the remedies. Both are empty if the result has no budget."""
    try:
        causes = [
            BudgetRow(str(row["cause"]), row["miss_m"], str(row.get("detail", "")))
            for row in result.details.get("budget", ())
        ]
        remedies = [
            BudgetRow(str(row["action"]), row["miss_after_m"], ends=tuple(row.get("range_m", ())))
            for row in result.details.get("remedies", ())
        ]
    except (TypeError, KeyError, AttributeError, IndexError, OverflowError):
        raise CalibrationError(_DAMAGED) from None
    return causes, remedies


def assumptions(result: Result) -> str:
    """What the predicted miss rests on beyond the samples, if anything."""
    try:
        return str(result.details.get("reach", {}).get("assumes") or "")
    except AttributeError:
        raise CalibrationError(_DAMAGED) from None
