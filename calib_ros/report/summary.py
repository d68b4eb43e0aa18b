"""A result in a sentence, and in a few lines for a terminal."""

import textwrap

import numpy as np

from calib_ros.estimation import words
from calib_ros.estimation.result import AXES, Estimate, Result, Transform, largest_sigmas
from calib_ros.files.targets import target_cells
from calib_ros.geometry import se3
from calib_ros.geometry.notations import to_rpy
from calib_ros.report.budget import assumptions, stored_budget

_WIDTH = 100
_MOST_ROWS = 60
_MORE = "... and more in the JSON result"
_MOST_DIGITS = 8


def headline(result: Result) -> str:
    """The verdict in a few words."""
    if result.kind == "check":
        if result.usable:
            return "The calibration still fits"
        misread = any("does not fit" in finding.message for finding in result.findings)
        return "The samples do not fit" if misread else "The cell has moved"
    return "Usable" if result.usable else "Not usable"


def verdict(result: Result) -> str:
    """Whether the result can be used, and how good it is or why not."""
    if result.kind == "check" and result.findings:
        return f"{headline(result)}: {result.findings[0].message.split(': ', 1)[-1]}"
    if result.usable and "error_before" in result.estimates:
        before = words.mm(result.estimates["error_before"].value)
        return f"Usable: the map takes the mean error from {before} to {held_out(result)}."
    if not result.transforms and result.findings and result.usable:
        return f"Usable. {result.findings[0].message}"
    if not result.usable:
        return "Not usable. " + next(item.message for item in result.findings if item.blocking)
    parts = [
        f"{role.upper()} is known to {precision(item)}" for role, item in result.transforms.items()
    ][:1]
    if result.kind == "cell" and result.transforms:
        name, worst = max(result.transforms.items(), key=lambda item: item[1].sigma[:3].max())
        parts = [f"The least certain frame, '{name}', is known to {precision(worst)}"]
    if "reach" in result.estimates:
        miss = words.mm(result.estimates["reach"].value)
        return (
            f"Usable: a tool tip sent to what the sensor saw will miss by about {miss}. {parts[0]}."
        )
    if "tip_error" in result.estimates:
        error = words.mm(result.estimates["tip_error"].value)
        sentences = [f"Usable: the corrected arm will place its tip to about {error}", *parts]
        return ". ".join(sentences) + "."
    if np.isfinite(result.residuals.held_out_m):
        parts.append(f"a sample left out of the fit is predicted to {held_out(result)}")
    return f"Usable: {', and '.join(parts)}." if parts else "Usable."


def precision(transform: Transform) -> str:
    """The largest sigma among the position's known axes, and among the rotation's."""
    position, angle = largest_sigmas(transform.sigma, transform.unknown)
    parts = [words.mm(position)] if position >= 0 else []
    if angle > 0:
        parts.append(words.degrees(angle))
    return f"± {' and '.join(parts)} (1σ)"


def held_out(result: Result) -> str:
    errors = result.residuals
    angle = f" and {words.degrees(errors.held_out_rad)}" if np.isfinite(errors.held_out_rad) else ""
    return words.mm(errors.held_out_m) + angle


def cells(transform: Transform) -> list[tuple[str, list[str]]]:
    """A transform as labelled rows of text, with 'unknown' in place of a placeholder."""
    R, t = se3.split(transform.matrix)
    unknown = [axis in transform.unknown for axis in AXES]

    def row(values: se3.Array, hidden: list[bool], digits: int = 3) -> list[str]:
        shown = zip(values.round(digits) + 0.0, hidden, strict=True)
        return ["unknown" if hide else f"{value:.{digits}f}" for value, hide in shown]

    return [
        ("x y z, mm", row(1000 * t, unknown[:3])),
        ("± 1σ, mm", row(1000 * transform.sigma[:3], unknown[:3])),
        ("roll pitch yaw, °", row(np.degrees(to_rpy(R)), [all(unknown[3:])] * 3)),
        ("± 1σ about x y z, °", row(np.degrees(transform.sigma[3:]), unknown[3:])),
        ("quaternion x y z w", row(se3.to_quaternion(R), [all(unknown[3:])] * 4, 6)),
    ]


def amount(estimate: Estimate) -> str:
    """An estimate with its ±, in the units that people read."""
    factor, unit = {"m": (1e3, " mm"), "rad": (180 / np.pi, "°"), "s": (1e3, " ms")}.get(
        estimate.unit, (1.0, f" {estimate.unit}".rstrip())
    )
    value, sigma = factor * estimate.value, factor * estimate.sigma
    if not 0 < sigma < np.inf:
        return f"{value:.4g}{' ± 0' if sigma == 0 else ''}{unit}"
    digits = int(np.clip(1 - np.floor(np.log10(sigma)), 0, _MOST_DIGITS))  # Two of the ±.
    return f"{round(value, digits) + 0.0:.{digits}f} ± {sigma:.{digits}f}{unit}"


def summary(result: Result) -> str:
    """The verdict, the transforms with their ±, the errors and the findings."""
    if result.kind == "check" and np.isfinite(result.residuals.m).any():
        lines = [f"{headline(result)}: the fresh samples miss by {_median(result)}."]
    elif result.usable:
        lines = [_wrapped(verdict(result))]
    else:
        lines = [f"{headline(result)}: see the findings below."]
    for role, transform in result.transforms.items():
        title = "" if result.kind == "cell" else f"{role.upper()}: "
        lines += ["", f"{title}'{transform.child}' in '{transform.parent}'"]
        lines += [
            f"  {label:<20}" + "".join(f"{text:>12}" for text in row)
            for label, row in cells(transform)
        ]
    if result.estimates:
        named = list(result.estimates.items())[:_MOST_ROWS]
        width = max(len(name) for name, _ in named)
        lines += ["", *(f"{name:<{width}}  {amount(estimate)}" for name, estimate in named)]
        if len(result.estimates) > len(named):
            lines.append(_MORE)
    if result.targets and len(result.targets.poses):
        rows = target_cells(result, result.targets)
        shown = rows[: _MOST_ROWS + 1]
        widths = [max(11, 2 + max(map(len, column))) for column in zip(*shown, strict=True)]
        lines += ["", *("".join(map(str.rjust, row, widths)) for row in shown)]
        if len(rows) > _MOST_ROWS + 1:
            lines.append(_MORE)
    errors = result.residuals
    if np.isfinite(errors.m).any():
        line = f"{len(errors.m)} samples, {len(errors.set_aside)} set aside"
        line += f"; median residual {_median(result)}"
        if "reach" in result.estimates:
            line += f"; held out {held_out(result)}"
        lines += ["", line]
    lines += _budget(result)
    for finding in result.findings:
        label = "problem" if finding.blocking else "note"
        lines += ["", _wrapped(f"{label} [{finding.code}] {finding.message}")]
    return "\n".join(lines)


def _median(result: Result) -> str:
    errors = result.residuals
    angle = f" and {words.degrees(float(np.median(errors.rad)))}" if len(errors.rad) else ""
    return words.mm(float(np.nanmedian(errors.m))) + angle


def _budget(result: Result) -> list[str]:
    """The miss by its causes, the remedies, and what the prediction assumes."""
    causes, remedies = stored_budget(result)
    lines = [f"{row.name:<7}{words.mm(row.miss):>10}  {row.detail}" for row in causes]
    for number, row in enumerate(remedies, 1):
        ends = f" ({row.range_text})" if row.ends else ""
        lines.append(f"{number}. {row.name} That leaves about {words.mm(row.miss)}{ends}.")
    if assumed := assumptions(result):
        lines.append(assumed)
    if not lines:
        return []
    title = "Where the miss comes from, and what to do:"
    return ["", title, *(_wrapped(f"  {line}") for line in lines)]


def _wrapped(text: str) -> str:
    indent = "     " if text.startswith(" ") else "  "
    return textwrap.fill(
        text, _WIDTH, subsequent_indent=indent, break_on_hyphens=False, break_long_words=False
    )
