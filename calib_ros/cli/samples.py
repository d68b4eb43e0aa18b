"""What a command has read, and where in the user's files each sample is."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from calib_ros.estimation.result import Finding, Result
from calib_ros.estimation.words import listing
from calib_ros.files.forms import Form
from calib_ros.files.raw_poses import RawPoses
from calib_ros.files.table import Table
from calib_ros.geometry.notations import Notation
from calib_ros.solvers.closure import Ranked

Arguments = dict[str, Any]  # Of a solving function, by their names.
Solve = Callable[[Arguments], Result]
_MOST_RANKED_ROWS = 40
_MENTIONED = re.compile(
    r"\b(?:[Ss]amples?|[Rr]ows?|views?)(?::| number)? (\d+(?:(?:, | and )\d+)*)\b(?!\.\d| (?:mm|more|of))"
)


@dataclass(frozen=True)
class Side:
    """Poses whose notation the fit can test. ``rows`` pair up with the other side's."""

    raw: RawPoses
    form: Form
    rows: Sequence[int]

    @property
    def sampled_rows(self) -> list[int]:
        """Enough of ``rows`` to rank notations."""
        return list(self.rows[:: 1 + len(self.rows) // _MOST_RANKED_ROWS])


@dataclass(frozen=True)
class ImageFiles:
    """Each sample's image, and their width and height. A ``new_lens`` is calibrated from them."""

    paths: Sequence[Path]
    size: tuple[int, int]
    new_lens: bool = False


@dataclass(frozen=True)
class Samples:
    """A solving function's ``arguments``, and by their names those that are still raw ``sides``.

    ``rank`` takes a list of candidate poses for each side. ``finish`` is the last step from poses
    to arguments, and ``review`` a last look at the result, with a way to solve other arguments.
    """

    arguments: Arguments = field(default_factory=dict)
    places: Sequence[str] = ()
    sides: Mapping[str, Side] = field(default_factory=dict)
    rank: Callable[..., list[Ranked]] = lambda *candidates: []
    finish: Callable[[Arguments], Arguments] = lambda arguments: arguments
    review: Callable[[Result, Solve], Result] = lambda result, solve: result
    images: ImageFiles | None = None

    def read(self, notations: Mapping[str, Notation] | None = None) -> Arguments:
        """All arguments, with the sides in these notations, or else in those that were stated."""
        poses = {
            name: side.raw.read(notations[name]) if notations else side.form.read(side.raw)
            for name, side in self.sides.items()
        }
        return self.finish(self.arguments | poses)


def places_in(*tables: Table) -> list[str]:
    """Where each row is, in one table or in two whose rows pair up."""
    distinct = list({table.source: table for table in tables}.values())
    names = [re.sub(r".*[/\\]", "", table.source) for table in distinct]
    return [
        " with ".join(
            f"{table.place(row)} of {name}" for table, name in zip(distinct, names, strict=True)
        )
        for row in range(min(map(len, tables)))
    ]


def located(result: Result, places: Sequence[str]) -> Result:
    """The result, with findings that say where the samples that they number are."""
    fixes = result.settings.get("fixes", ())
    if len(places) != len(result.residuals.m) or any(
        "drop" in fix or "order" in fix for fix in fixes
    ):
        return result

    def told(finding: Finding) -> Finding:
        lists = _MENTIONED.findall(finding.message)
        rows = [int(number) for numbers in lists for number in re.findall(r"\d+", numbers)]
        if finding.code == "outliers" and result.residuals.set_aside:
            rows = list(result.residuals.set_aside)
        where = [f"{row} is {places[row]}" for row in dict.fromkeys(rows) if row < len(places)]
        return (
            replace(finding, message=f"{finding.message} Sample {listing(where)}.")
            if where
            else finding
        )

    return replace(result, findings=tuple(map(told, result.findings)))
