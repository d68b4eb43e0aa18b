"""One self-contained HTML page for any result. It loads nothing, and reads without its script."""

import base64
import hashlib
import os
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from calib_ros.errors import CalibrationError
from calib_ros.estimation import robot_side
from calib_ros.estimation.result import Result
from calib_ros.files.disk import write_whole
from calib_ros.files.targets import target_cells
from calib_ros.report import charts, glance, pictures, shapes, still, summary
from calib_ros.report.budget import assumptions
from calib_ros.report.comparison import changes
from calib_ros.report.evidence import gather
from calib_ros.report.pictures import Image
from calib_ros.report.scene import Scene
from calib_ros.report.templates import render, text_of
from calib_ros.report.workspace import Workspace, workspace

_LONGEST_SETTING = 200
_MOST_TARGETS = 1000


@dataclass(frozen=True)
class _View:
    """The cell in 3-D: the ``scene`` for ``view.js``, the still ``drawing``, and the grid's spacing."""

    scene: dict[str, object]
    drawing: list[still.Drawn]
    grid: str


def write_report(
    result: Result,
    path: str | os.PathLike[str],
    before: Result | None = None,
    *,
    images: Sequence[Image] = (),
) -> None:
    """Write the result's page.

    Args:
        before: An earlier calibration to set against it.
        images: For a result from corners: each view's image for its thumbnail, as a path, a file's
            bytes or an 8-bit array, or None.
    """
    views = len(robot_side.views(result))
    if isinstance(images, str | bytes | os.PathLike) or len(images) not in (0, views):
        raise CalibrationError(f"images must be a list of one image for each of the {views} views")
    described = robot_side.without_tf_prefix(result)
    evidence, seen = gather(described), []
    with suppress(CalibrationError):
        seen = pictures.pictures(result, evidence, images)
    scene = Scene(described, evidence)
    layers, misses = scene.layers(), workspace(result, scene.seen_places(), scene.fixed_sensors())
    over_time, by_joint = charts.trends(result, evidence)
    causes, remedies = glance.budget(result)
    script = text_of("view.js") + text_of("page.js")
    page = render(
        "page.html",
        result=result,
        summary=summary,
        figures=glance.figures(result),
        causes=causes,
        remedies=remedies,
        assumptions=assumptions(result),
        view=_view(layers, misses) if layers else None,
        workspace=misses,
        base=scene.base or "base",
        residuals=charts.by_sample(result),
        over_time=over_time,
        by_joint=by_joint,
        cameras=seen,
        targets=target_cells(result, result.targets)[: _MOST_TARGETS + 1] if result.targets else [],
        changes=changes(before, result) if before else [],
        settings=_settings(result),
        style=text_of("page.css"),
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )
    write_whole(Path(path), page)


def _view(layers: shapes.Layers, misses: Workspace | None) -> _View:
    camera = still.best_camera(layers)
    scene = shapes.as_json({**layers, "miss": misses.dots} if misses else layers)
    drawing = still.drawing(layers, camera["azimuth"])
    return _View(scene | {"camera": camera}, drawing, layers["floor"][0].text)


def _settings(result: Result) -> dict[str, str]:
    """Those that were given, as text."""

    def text(value: object) -> str:
        if isinstance(value, dict):
            return ", ".join(f"{name} {text(item)}" for name, item in value.items())
        if isinstance(value, list | tuple | np.ndarray):
            return f"[{', '.join(map(text, value))}]"
        return f"{value:.6g}" if isinstance(value, float) else str(value)

    texts = {
        name: text(value)
        for name, value in result.settings.items()
        if isinstance(value, np.ndarray | float) or value
    }
    return {
        name: value if len(value) <= _LONGEST_SETTING else value[:_LONGEST_SETTING] + "…"
        for name, value in texts.items()
    }
