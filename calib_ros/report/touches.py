"""The page's section of touch tests, which are made after the page is written."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from calib_ros.estimation import words
from calib_ros.files.disk import write_whole
from calib_ros.files.results import load_result
from calib_ros.files.touches import load_touches
from calib_ros.planning.touch import MARGIN, Touch
from calib_ros.report.page import write_report
from calib_ros.report.templates import render

# The page has these marks. A user's text cannot, since it is escaped.
_OPENING, _CLOSING = "<!-- touch tests -->", "<!-- end of touch tests -->"
_MOST_SHOWN = 50


def show_touches(result_path: Path) -> None:
    """Renew the touch tests on the page beside a stored result.

    The rest stays, since only the page has the thumbnails. A page without the marks is made anew.
    """
    touches, path = load_touches(result_path), result_path.with_suffix(".html")
    if _CLOSING not in _read(path):
        write_report(load_result(result_path), path)
    write_whole(path, with_touches(_read(path), touches))


def with_touches(page: str, touches: Sequence[Touch]) -> str:
    """The text of a page, with these touch tests in place of those that it had."""
    head, _, rest = page.partition(_OPENING)
    section = _section(touches) if touches else ""
    return head + _OPENING + section + _CLOSING + rest.partition(_CLOSING)[2]


def _read(path: Path) -> str:
    try:
        return path.read_text(encoding="utf-8")
    except (OSError, UnicodeDecodeError):
        return ""


def _section(touches: Sequence[Touch]) -> str:
    shown = touches[-_MOST_SHOWN:][::-1]
    return render(
        "touches.html",
        shown=shown,
        count=len(touches),
        failed=sum(not touch.agrees for touch in touches),
        real=words.mm(float(np.mean([touch.miss_m for touch in touches]))),
        expected=words.mm(float(np.mean([touch.expected_miss_m for touch in touches]))),
        longest=max(max(touch.miss_m, MARGIN * touch.expected_miss_m) for touch in shown),
        margin=MARGIN,
        mm=words.mm,
    )
