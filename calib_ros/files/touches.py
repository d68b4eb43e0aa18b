"""A stored result's touch tests: ``000001.touches`` beside ``000001.json``, in JSON."""

import json
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

from calib_ros.errors import CalibrationError
from calib_ros.files.disk import read_text, write_whole
from calib_ros.geometry import checks
from calib_ros.planning.touch import Touch

FORMAT = 1
MOST_TOUCHES = 1000
_MOST_CORNERS = 2**32


def load_touches(result_path: Path) -> list[Touch]:
    """Oldest first."""
    path = result_path.with_suffix(".touches")
    if not path.exists():
        return []
    try:
        document = json.loads(read_text(path))
        if document["format"] != FORMAT:
            raise ValueError(f"it has format {document['format']!r}, not {FORMAT}")
        return [_touch(row) for row in document["touches"]]
    except (ValueError, KeyError, TypeError, OverflowError, RecursionError) as error:
        raise CalibrationError(f"{path} is damaged: {error}") from None


def add_touch(result_path: Path, touch: Touch) -> Path:
    """Returns the file."""
    touches = [*load_touches(result_path), _touch(asdict(touch))]
    if len(touches) > MOST_TOUCHES:
        raise CalibrationError(f"the limit of {MOST_TOUCHES} touch tests of one result is reached")
    rows = [{**asdict(item), "miss_m": item.miss_m, "agrees": item.agrees} for item in touches]
    path = result_path.with_suffix(".touches")
    write_whole(path, json.dumps({"format": FORMAT, "touches": rows}, indent=1) + "\n")
    return path


def _touch(row: Mapping[str, Any]) -> Touch:
    tip, located, touched = (
        checks.as_rows([row[name]], name, (3,))[0].tolist()
        for name in ("tool_tip", "located", "touched")
    )
    if not 0 <= (corner := int(row["corner"])) < _MOST_CORNERS:
        raise CalibrationError(f"there is no corner {corner}")
    expected = checks.as_number(row["expected_miss_m"], "expected_miss_m", positive=True)
    return Touch(str(row["time"]), corner, tip, located, touched, expected)
