"""Finds the notation in which a file's numbers close the loop.

Linear fits rank every notation that the numbers allow, and the command's own solving function
judges the best few. Only ``auto`` applies what is found; otherwise it is reported.
"""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from calib_ros.cli.samples import Samples, Side, Solve
from calib_ros.errors import CalibrationError
from calib_ros.estimation import words
from calib_ros.estimation.result import Finding, Result
from calib_ros.files.forms import AUTO
from calib_ros.files.notes import log
from calib_ros.files.raw_poses import NotationError
from calib_ros.geometry.notations import MILLIMETRE, Notation
from calib_ros.solvers.closure import Ranked

Notations = Mapping[str, Notation]
_MOST_JUDGED = 6
_CLEARLY = 2.5  # Times a misfit or a residual must be larger, to be no matter of noise.
_NO_ERROR = 1e-6
# Findings that stand although the loop closes, or would with their own fix.
_BESIDE_THE_POINT = {"unobservable", "direction", "scale", "moved"}


@dataclass(frozen=True)
class Trial:
    """The result with the sides read in these notations."""

    notations: Notations
    misfit: float
    result: Result

    @property
    def error(self) -> float:
        return _typical_error(self.result)

    @property
    def problems(self) -> list[Finding]:
        return [finding for finding in self.result.findings if finding.blocking]

    @property
    def closes(self) -> bool:
        return {finding.code for finding in self.problems} <= _BESIDE_THE_POINT


def solve_in_notation(samples: Samples, solve: Solve) -> Result:
    """The result as the notations are stated, with a finding if another one closes the loop."""
    stated, doubt = _stated(samples)
    unknown = [name for name in samples.sides if name not in stated]
    if doubt:
        fitting = _fitting(_trials(samples, solve, stated, unknown))
        found = (
            f". The loop closes with {_flags(samples, fitting[0], stated)}"
            if len(fitting) == 1
            else ""
        )
        raise NotationError(f"{doubt}{found}")
    if unknown:
        return _automatic(samples, _trials(samples, solve, stated, unknown), stated)
    result = solve(samples.read(stated))
    doubted = [name for name, side in samples.sides.items() if side.raw.size == 3]
    if not doubted:
        return result
    better = [
        trial
        for trial in _fitting(_trials(samples, solve, stated, doubted, rivals_only=True))
        if _CLEARLY * trial.error < _typical_error(result)
        or (trial.result.usable and not result.usable)
    ]
    return (
        replace(result, findings=(_misread(samples, better, stated, result),)) if better else result
    )


def _stated(samples: Samples) -> tuple[dict[str, Notation], NotationError | None]:
    """The notations that are known, and why one is not, other than that it is left to ``auto``."""
    stated, doubt = {}, None
    for name, side in samples.sides.items():
        if side.form.notation != AUTO:
            try:
                notation = side.form.notation_of(side.raw)
                side.raw.read(notation)
                stated[name] = notation
            except NotationError as error:
                doubt = doubt or error
    return stated, doubt


def _candidates(side: Side) -> list[Notation]:
    is_stated = side.form.unit or side.form.length not in (1.0, MILLIMETRE)
    return side.raw.candidates(side.form.length if is_stated else None)


def _trials(
    samples: Samples,
    solve: Solve,
    stated: Notations,
    varied: list[str],
    *,
    rivals_only: bool = False,
) -> list[Trial]:
    """Those that rank near the best. With ``rivals_only``, none if the stated notations do."""
    options = {
        name: _candidates(side) if name in varied else [stated[name]]
        for name, side in samples.sides.items()
    }
    if not all(options.values()):
        return []
    sampled = [side.raw.take(side.sampled_rows) for side in samples.sides.values()]
    ranked: list[Ranked] = []
    if len(sampled[0]):
        poses = [
            [raw.read(item) for item in items]
            for raw, items in zip(sampled, options.values(), strict=True)
        ]
        ranked = samples.rank(*poses)
    if not ranked and all(len(items) == 1 for items in options.values()) and not rivals_only:
        ranked = [(0.0, (0,) * len(options))]
    if rivals_only and ranked:
        own = samples.rank(
            *([raw.read(stated[name])] for raw, name in zip(sampled, options, strict=True))
        )
        if own[0][0] < _CLEARLY * ranked[0][0] + _NO_ERROR:
            return []
    trials = []
    for misfit, choices in ranked[:_MOST_JUDGED]:
        if misfit < _CLEARLY * ranked[0][0] + _NO_ERROR:
            notations = {name: options[name][k] for name, k in zip(options, choices, strict=False)}
            with suppress(NotationError):
                trials.append(Trial(notations, misfit, solve(samples.read(notations))))
    return trials


def _fitting(trials: list[Trial]) -> list[Trial]:
    """Those that close the loop about as well as the best, which comes first."""
    closing = [trial for trial in trials if trial.result.usable] or [
        trial for trial in trials if trial.closes
    ]
    closing.sort(key=lambda trial: trial.error)
    return [trial for trial in closing if not trial.error > _CLEARLY * closing[0].error + _NO_ERROR]


def _automatic(samples: Samples, trials: list[Trial], stated: Notations) -> Result:
    if not trials:
        raise CalibrationError(
            "the notation cannot be found from these samples: they are too few, or their numbers "
            "are no poses in any notation. Name it"
        )
    fitting = _fitting(trials)
    best = (fitting or trials)[0]
    if len(fitting) == 1:
        log.info(
            f"the loop closes with {_flags(samples, best, stated)}: {_meaning(samples, best, stated)}"
        )
        return best.result
    if fitting:
        message = (
            f"The samples cannot tell these notations apart: {_choices(samples, fitting, stated)}. "
            "Name the right one, or add poses that turn further about all three axes."
        )
        return replace(best.result, findings=(Finding("notation", message, blocking=True),))
    message = (
        f"No notation closes the loop. The other findings are for the nearest, which is "
        f"{_meaning(samples, best, stated)}."
    )
    finding = Finding("no-closure", message, blocking=True)
    return replace(best.result, findings=(*best.result.findings, finding))


def _misread(samples: Samples, better: list[Trial], stated: Notations, result: Result) -> Finding:
    best = better[0]
    effect = f"the median error is {words.mm(best.error)}"
    if np.isfinite(before := _typical_error(result)) and before > best.error:
        effect = f"the median error falls from {words.mm(before)} to {words.mm(best.error)}"
    message = (
        f"The numbers were read in the wrong notation. As {_meaning(samples, best, stated)}, they "
        f"close the loop: {effect}. Give {_choices(samples, better, stated)} and solve again."
    )
    if len(better) > 1:
        message += " These samples cannot tell which of those is right."
    if best.problems:
        message += f" That will leave the finding '{best.problems[0].code}'."
    return Finding("notation", message, blocking=True)


def _changed(samples: Samples, trial: Trial, stated: Notations) -> dict[str, Notation]:
    def is_same(name: str) -> bool:
        raw = samples.sides[name].raw
        return name in stated and np.allclose(
            raw.read(stated[name]), raw.read(trial.notations[name])
        )

    return {name: notation for name, notation in trial.notations.items() if not is_same(name)}


def _flags(samples: Samples, trial: Trial, stated: Notations) -> str:
    changed = _changed(samples, trial, stated).items()
    return " ".join(
        f"{samples.sides[name].form.flag}notation {item.name}" for name, item in changed
    )


def _choices(samples: Samples, trials: list[Trial], stated: Notations) -> str:
    return " or ".join(_flags(samples, trial, stated) for trial in trials)


def _meaning(samples: Samples, trial: Trial, stated: Notations) -> str:
    changed = _changed(samples, trial, stated).items()
    return " and ".join(
        f"{item.meaning if samples.sides[name].raw.size else 'positions'} for the "
        f"{samples.sides[name].form.flag.strip('-')}"
        for name, item in changed
    )


def _typical_error(result: Result) -> float:
    errors = result.residuals.m[np.isfinite(result.residuals.m)]
    return float(np.median(errors)) if len(errors) else np.inf
