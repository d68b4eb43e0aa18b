"""One self-contained HTML page for any result. It has no script, and loads nothing."""

import os
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from calib_ros.estimation import words
from calib_ros.estimation.result import Result
from calib_ros.files.disk import write_whole
from calib_ros.geometry import se3
from calib_ros.report import charts, summary
from calib_ros.report.comparison import changes


def write_report(
    result: Result, path: str | os.PathLike[str], before: Result | None = None
) -> None:
    """Write the result's page. ``before`` is an earlier calibration to set against it."""
    errors = result.residuals
    aside = np.isin(np.arange(len(errors.m)), errors.set_aside)
    series = [(1000 * errors.m, "mm"), (np.degrees(errors.rad), "°")]
    improved = len(errors.before_m) == len(errors.m) > 0
    page = _template().render(
        result=result,
        summary=summary,
        charts=charts,
        words=words,
        views=_views(result),
        residuals=[
            charts.bar_chart(values, unit, aside)
            for values, unit in series
            if len(values) == len(aside) > 0
        ],
        improvement=improved and charts.bar_chart(*series[0], aside, 1000 * errors.before_m),
        medians=[float(np.median(values)) for values in (errors.before_m, errors.m) if improved],
        changes=changes(before, result) if before else [],
        settings={
            name: value
            for name, value in result.settings.items()
            if isinstance(value, np.ndarray | float) or value
        },
    )
    write_whole(Path(path), page)


@cache
def _template() -> Any:
    import jinja2  # Only a report needs it.

    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True
    )
    return environment.from_string(
        Path(__file__).with_name("page.html").read_text(encoding="utf-8")
    )


def _views(result: Result) -> list[charts.View]:
    """Of the first samples that are poses or places, or of the tips that joint values gave."""
    given = [result.details.get("tips", ()), *result.samples.values()]
    stacks = [value for value in given if np.shape(value)[1:] in ((3,), (4, 4))]
    if not stacks or len(stacks[0]) == 0:
        return []
    stack = np.asarray(stacks[0], dtype=float)
    poses = stack if stack.ndim == 3 else se3.pose(None, stack)
    aside = np.isin(np.arange(len(stack)), result.residuals.set_aside)
    return [charts.view(poses, stack.ndim == 3, aside, *angles) for angles in ((-55, 22), (30, 55))]
