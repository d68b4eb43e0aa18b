"""The ways to solve again that a finding or a remedy names, as buttons."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

from calib_ros.estimation import words
from calib_ros.estimation.result import Finding, Result

# Their texts name the command line's flags, some with the same for Python in brackets.
_STEP = re.compile(
    r"(?:--fix (?P<fix>[\w=.+,:/-]*\w)|--mount (?P<mount>eye-\w+-hand)|--free (?P<free>\w+)"
    r"|--fit-(?P<fit>\w+)|without the fix '(?P<unfix>[^']+)')(?: \(\w+=[^)]*\))?"
)
_ANY_STEP = re.sub(r"\?P<\w+>", "?:", _STEP.pattern)
_STEPS = re.compile(f"{_ANY_STEP}(?: (?:and )?(?:with )?{_ANY_STEP})*")
_FITTED = {"intrinsics": "the lens", "scale": "the sensor's scale", "offset": "the sensor's offset"}
_FREED = {"offsets": "the joints' zeros", "geometry": "the arm's geometry"}
# By the finding's code, which is the option's name.
_SWITCHED_ON = {"surfaces": "Take them as faces"}


@dataclass(frozen=True)
class Fix:
    """Options to set, named fixes to add and to take back, or the ids of samples to drop."""

    title: str
    options: Mapping[str, Any] = field(default_factory=dict)
    added: tuple[str, ...] = ()
    removed: tuple[str, ...] = ()
    drop: tuple[int, ...] = ()


def _read(steps: str) -> tuple[str, Fix]:
    """In words, and as a fix."""
    phrases, options, added, removed = [], dict[str, Any](), [], []
    for step in _STEP.finditer(steps):
        if step["fix"]:
            added.append(step["fix"])
            phrases.append(step["fix"])
        elif step["unfix"]:
            removed.append(step["unfix"])
            phrases.append(f"no {step['unfix']}")
        elif step["mount"]:
            options["mount"] = step["mount"]
            phrases.append(step["mount"])
        elif step["free"]:
            options["free"] = step["free"]
            phrases.append(f"a fit of {_FREED.get(step['free'], step['free'])}")
        else:
            options[f"fit_{step['fit']}"] = True
            phrases.append(f"a fit of {_FITTED.get(step['fit'], step['fit'])}")
    text = " and ".join(phrases)
    return text, Fix(f"Solve with {text}", options, tuple(added), tuple(removed))


def in_words(text: str) -> str:
    """Without the flags, which the buttons stand for."""
    return _STEPS.sub(lambda match: _read(match[0])[0] if "--" in match[0] else match[0], text)


def named_in(text: str, offered: Collection[str]) -> list[Fix]:
    """Those that need only the ``offered`` options."""
    fixes = {(fix := _read(match[0])[1]).title: fix for match in _STEPS.finditer(text)}
    return [fix for fix in fixes.values() if set(fix.options) <= set(offered)]


def for_finding(
    finding: Finding, result: Result, ids: list[int], offered: Collection[str]
) -> list[Fix]:
    """``ids`` are those of the result's samples."""
    fixes, errors = named_in(finding.message, offered), result.residuals
    if finding.code in _SWITCHED_ON and finding.code in offered:
        fixes.append(Fix(_SWITCHED_ON[finding.code], {finding.code: True}))
    # After a fix that pairs the rows anew, a residual's number is no longer a sample's.
    if finding.code == "outliers" and errors.set_aside and len(errors.m) == len(ids):
        doomed = tuple(ids[row] for row in errors.set_aside)
        fixes.append(Fix(f"Drop {words.listing(errors.set_aside, 6)}", drop=doomed))
    return fixes
