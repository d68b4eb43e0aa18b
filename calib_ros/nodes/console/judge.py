"""A result as the Judge screen shows it, and solving it again in another way."""

from dataclasses import asdict
from typing import Any

import numpy as np

from calib_ros.errors import CalibrationError
from calib_ros.estimation.result import Result
from calib_ros.nodes.collector.requests import parse_options
from calib_ros.nodes.console import fixes
from calib_ros.nodes.console.board import Board
from calib_ros.nodes.console.cell import Cell
from calib_ros.nodes.console.history import History
from calib_ros.nodes.console.notebook import Notes
from calib_ros.nodes.console.options import ADJUSTABLE, Option, check_option, described, options_of
from calib_ros.nodes.console.run import Run
from calib_ros.report import summary
from calib_ros.report.comparison import changes

_NEED_SAMPLES = ("unobservable", "few-samples", "weak-axis", "unchecked", "repeats", "z-unknown")
_MOST_ESTIMATES = 60


class Judge:
    def __init__(self, board: Board, cell: Cell, run: Run, history: History, notes: Notes) -> None:
        self._board, self._cell, self._run = board, cell, run
        self._history, self._notes = history, notes
        self._posted: object = ()
        self._offered: dict[str, fixes.Fix] = {}  # With the result that is posted, by title.

    def _adjustable(self) -> dict[str, Option]:
        offered = options_of(self._cell.required().kind, self._cell.detector is not None)
        return {name: offered[name] for name in ADJUSTABLE if name in offered}

    def _options(self) -> dict[str, Any]:
        """The collector's own, with this run's on top."""
        return parse_options(self._cell.required().options, "options") | self._notes.run_options

    def post(self) -> None:
        solved = self._run.solved
        state = solved, self._run.key(), self._history.revision
        if state == self._posted:
            return
        self._posted, self._offered = state, {}
        if solved is None or self._cell.settings is None:
            self._board.post("result", None)
            return
        own = self._notes.run_options
        shown = {
            "key": solved.key,
            "verdict": solved.message,
            "is_usable": False,
            "options": described(self._adjustable(), self._options()),
            "fixes": [*filter(None, [own.get("mount")]), *own.get("fixes", [])],
        }
        if result := solved.result:
            shown |= _figures(result, solved.ids) | self._advice(result, solved.ids)
            before = self._history.replaced_by(result) if result.usable else None
            shown["changes"] = before and [asdict(change) for change in changes(before, result)]
        self._board.post("result", shown)

    def _advice(self, result: Result, ids: list[int]) -> dict[str, Any]:
        options = ["mount", *self._adjustable()]

        def offer(found: list[fixes.Fix]) -> list[str]:
            self._offered |= {fix.title: fix for fix in found}
            return [fix.title for fix in found]

        findings = [
            {
                "code": finding.code,
                "text": fixes.in_words(finding.message),
                "is_blocking": finding.blocking,
                "needs_samples": finding.code in _NEED_SAMPLES,
                "fixes": offer(fixes.for_finding(finding, result, ids, options)),
            }
            for finding in result.findings
        ]
        remedies = [
            {
                "text": fixes.in_words(remedy["action"]),
                "miss_after_m": remedy["miss_after_m"],
                "range_m": remedy.get("range_m"),
                "fixes": offer(fixes.named_in(remedy["action"], options)),
            }
            for remedy in result.details.get("remedies", [])
        ]
        return {"findings": findings, "remedies": remedies}

    async def fix(self, key: str, title: str) -> str:
        self.post()
        if key != self._run.key() or not self._run.is_solved():
            raise CalibrationError("the samples have changed: look at the new result first")
        if (fix := self._offered.get(title)) is None:
            raise CalibrationError("this result offers no such fix")
        if fix.drop:
            return await self._run.drop_samples(ids=list(fix.drop))
        options = self._notes.run_options | dict(fix.options)
        if fix.added or fix.removed:  # A finding speaks of the samples with the earlier fixes made.
            earlier = np.ravel(self._options().get("fixes", [])).tolist()
            options["fixes"] = [name for name in (*earlier, *fix.added) if name not in fix.removed]
        self._notes.run_options = options
        return ""

    async def unfix(self) -> None:
        options = self._notes.run_options
        self._notes.run_options = {name: options[name] for name in ADJUSTABLE if name in options}

    async def adjust(self, name: str, value: object) -> None:
        check_option(self._adjustable(), name, value)
        options = self._notes.run_options | {name: value}
        self._notes.run_options = {key: item for key, item in options.items() if item is not None}


def _figures(result: Result, ids: list[int]) -> dict[str, Any]:
    errors, reach = result.residuals, result.estimates.get("reach")
    estimates = [item for item in result.estimates.items() if item[0] != "reach"]
    rows = enumerate(ids if len(ids) == len(errors.m) else [])
    return {
        "is_usable": result.usable,
        "verdict": fixes.in_words(summary.verdict(result)),
        "miss_m": reach and reach.value,
        "held_out_m": errors.held_out_m,
        "budget": result.details.get("budget", []),
        "frames": [
            {"role": role, "parent": item.parent, "child": item.child, "rows": summary.cells(item)}
            for role, item in result.transforms.items()
        ],
        "estimates": [[name, summary.amount(item)] for name, item in estimates[:_MOST_ESTIMATES]],
        "residuals": [
            {"id": identifier, "m": float(errors.m[row]), "is_set_aside": row in errors.set_aside}
            for row, identifier in rows
        ],
    }
