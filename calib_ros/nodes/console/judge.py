"""A result as the Judge screen shows it, and the fixes that its findings name."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from calib_ros.errors import CalibrationError
from calib_ros.estimation import words
from calib_ros.estimation.result import Finding, Result
from calib_ros.nodes.collector.requests import parse_options
from calib_ros.nodes.console.board import Board
from calib_ros.nodes.console.cell import Cell
from calib_ros.nodes.console.history import History
from calib_ros.nodes.console.notebook import Notes
from calib_ros.nodes.console.options import ADJUSTABLE, Option, check_option, described, options_of
from calib_ros.nodes.console.run import Run, Solved
from calib_ros.report import summary
from calib_ros.report.comparison import changes

# How a finding names a remedy: another mount, some fixes, or both.
_REMEDY = re.compile(
    r"--mount (?P<mount>eye-\w+-hand)(?: with (?P<with>(?:--fix \S+ )+)\(fixes=\[.*?\]\))?"
    r"|(?P<fixes>(?:--fix \S+ )+)\(fixes=\[.*?\]\)"
)
_OPTION_FIXES: dict[str, tuple[str, str, Any]] = {
    "intrinsics": ("Fit the lens too", "fit_intrinsics", True),
    "arm": ("Fit the joints' zeros too", "free", "offsets"),
    "range-bias": ("Fit the sensor's scale", "fit_scale", True),
    "surfaces": ("They are faces", "surfaces", True),
}
_NEED_SAMPLES = ("unobservable", "few-samples", "weak-axis", "unchecked", "repeats", "z-unknown")
_MOST_ESTIMATES = 60


@dataclass(frozen=True)
class Fix:
    """Options to solve with, or samples to drop."""

    title: str
    options: Mapping[str, Any] = field(default_factory=dict)
    drop: tuple[int, ...] = ()


def fixes_of(finding: Finding, solved: Solved, offered: Mapping[str, Option]) -> list[Fix]:
    fixes = [_named_fix(match) for match in _REMEDY.finditer(finding.message)]
    if finding.code in _OPTION_FIXES and solved.result:
        title, name, value = _OPTION_FIXES[finding.code]
        if name in offered and solved.result.settings.get(name) in (None, False, "tool"):
            fixes.append(Fix(title, {name: value}))
    errors = solved.result and solved.result.residuals
    if finding.code == "outliers" and errors and len(errors.m) == len(solved.ids):
        doomed = tuple(solved.ids[row] for row in errors.set_aside)
        fixes.append(Fix(f"Drop {words.listing(errors.set_aside, 6)}", drop=doomed))
    return fixes


def _named_fix(match: re.Match[str]) -> Fix:
    names = (match["with"] or match["fixes"] or "").replace("--fix ", "").split()
    options: dict[str, Any] = {"mount": match["mount"]} if match["mount"] else {}
    parts = [*options.values(), *names]
    if names:
        options["fixes"] = names
    return Fix(f"Solve with {' and '.join(parts)}", options)


def _plain(message: str) -> str:
    """Without the flags, which the buttons stand for."""
    return _REMEDY.sub(lambda m: _named_fix(m).title.removeprefix("Solve with "), message)


class Judge:
    def __init__(self, board: Board, cell: Cell, run: Run, history: History, notes: Notes) -> None:
        self._board, self._cell, self._run = board, cell, run
        self._history, self._notes = history, notes
        self._posted: object = ()

    def _adjustable(self) -> dict[str, Option]:
        offered = options_of(self._cell.required().kind, self._cell.detector is not None)
        return {name: offered[name] for name in ADJUSTABLE if name in offered}

    def _fixes(self, solved: Solved) -> list[list[Fix]]:
        findings = solved.result.findings if solved.result else ()
        return [fixes_of(finding, solved, self._adjustable()) for finding in findings]

    def before(self, result: Result) -> Result | None:
        """The result in force that this one would replace."""
        return self._history.in_force.get(str(result.settings.get("region") or result.kind))

    def post(self) -> None:
        solved, settings = self._run.solved, self._cell.settings
        state = id(solved), self._run.key(), self._history.revision
        if state == self._posted:
            return
        self._posted = state
        if solved is None or settings is None:
            self._board.post("result", None)
            return
        options = self._notes.run_options
        values = parse_options(settings.options, "options") | options
        shown = {
            "key": solved.key,
            "verdict": solved.message,
            "is_usable": False,
            "options": described(self._adjustable(), values),
            "fixes": [*filter(None, [options.get("mount")]), *options.get("fixes", [])],
        }
        if result := solved.result:
            shown |= _described(result, solved.ids, self._fixes(solved), self.before(result))
        self._board.post("result", shown)

    async def fix(self, key: str, finding: int, number: int) -> str:
        solved = self._run.solved
        if solved is None or key != solved.key or not self._run.is_solved():
            raise CalibrationError("the samples have changed: look at the new result first")
        try:
            fix = self._fixes(solved)[finding][number]
        except IndexError:
            raise CalibrationError("that finding has no such fix") from None
        if fix.drop:
            return await self._run.drop_samples(ids=list(fix.drop))
        options = self._notes.run_options | dict(fix.options)
        if "fixes" in fix.options:  # A finding speaks of the samples with the earlier fixes made.
            given = parse_options(self._cell.required().options, "options")
            earlier = (given | self._notes.run_options).get("fixes", [])
            options["fixes"] = [*np.ravel(earlier).tolist(), *fix.options["fixes"]]
        self._notes.run_options = options
        return ""

    async def unfix(self) -> None:
        options = self._notes.run_options
        self._notes.run_options = {name: options[name] for name in ADJUSTABLE if name in options}

    async def adjust(self, name: str, value: object) -> None:
        check_option(self._adjustable(), name, value)
        options = self._notes.run_options | {name: value}
        self._notes.run_options = {key: item for key, item in options.items() if item is not None}


def _described(
    result: Result, ids: list[int], fixes: list[list[Fix]], before: Result | None
) -> dict[str, Any]:
    errors, reach = result.residuals, result.estimates.get("reach")
    estimates = [item for item in result.estimates.items() if item[0] != "reach"]
    return {
        "is_usable": result.usable,
        "verdict": _plain(summary.verdict(result)),
        "miss_m": reach and reach.value,
        "held_out_m": errors.held_out_m,
        "budget": result.details.get("budget", []),
        "remedies": result.details.get("remedies", []),
        "frames": frames_of(result),
        "estimates": [[name, summary.amount(item)] for name, item in estimates[:_MOST_ESTIMATES]],
        "findings": [
            {
                "code": finding.code,
                "text": _plain(finding.message),
                "is_blocking": finding.blocking,
                "needs_samples": finding.code in _NEED_SAMPLES,
                "fixes": [fix.title for fix in named],
            }
            for finding, named in zip(result.findings, fixes, strict=True)
        ],
        "residuals": [
            {"id": identifier, "m": float(error), "is_set_aside": row in errors.set_aside}
            for row, (identifier, error) in enumerate(zip(ids, errors.m, strict=False))
            if len(ids) == len(errors.m)
        ],
        "changes": None if before is None or not result.usable else _changes(before, result),
    }


def frames_of(result: Result) -> list[dict[str, Any]]:
    return [
        {"role": role, "parent": item.parent, "child": item.child, "rows": summary.cells(item)}
        for role, item in result.transforms.items()
    ]


def _changes(before: Result, result: Result) -> list[dict[str, Any]]:
    return [vars(change) for change in changes(before, result)]
