"""Why a stored result is on tf or not: ``000002.hold`` beside ``000002.json``, in JSON."""

import json
from dataclasses import asdict, dataclass
from pathlib import Path

from calib_ros.errors import CalibrationError
from calib_ros.files.disk import read_text, write_whole
from calib_ros.files.store import Entry, Store

FORMAT = 1


@dataclass(frozen=True)
class Hold:
    """A ``forced`` result is published whatever is running.

    A ``waiting`` one has never been published, since its URDF or lens has not run yet. Until then
    the result numbered ``stand_in`` stays on tf, unless that is 0.
    """

    forced: bool = False
    waiting: bool = False
    stand_in: int = 0


def save_hold(result_path: Path, hold: Hold) -> None:
    text = json.dumps({"format": FORMAT, **asdict(hold)})
    write_whole(result_path.with_suffix(".hold"), text + "\n")


def load_hold(result_path: Path) -> Hold:
    path = result_path.with_suffix(".hold")
    if not path.exists():
        return Hold()
    try:
        document = json.loads(read_text(path))
        if document["format"] != FORMAT:
            raise ValueError(f"it has format {document['format']!r}, not {FORMAT}")
        return Hold(
            document["forced"] is True, document["waiting"] is True, int(document["stand_in"])
        )
    except (ValueError, KeyError, TypeError, OverflowError, RecursionError) as error:
        raise CalibrationError(f"{path} is damaged: {error}") from None


def in_use(store: Store, name: str) -> Entry:
    """The result in force under that name, or the one that stands in for it while it waits."""
    entry = store.in_force(name)
    hold = load_hold(entry.path)
    if hold.waiting and not hold.stand_in:
        raise CalibrationError(f"'{entry.name}' is not on tf yet: it waits for its URDF or lens")
    return store.numbered(hold.stand_in) if hold.waiting else entry
