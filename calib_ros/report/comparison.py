"""Two results side by side, and the store's history."""

from dataclasses import dataclass

import numpy as np

from calib_ros.errors import CalibrationError
from calib_ros.estimation import words
from calib_ros.estimation.distributions import chi2_limit
from calib_ros.estimation.result import Result
from calib_ros.files.store import Store
from calib_ros.geometry import se3
from calib_ros.report.summary import verdict

FALSE_ALARM = 0.01
# Two results from one cell share most of its flaws, so only their noise is compared. The part of a
# flaw that changes with the pose passes for noise, but does not average like it.
_SHARED = 1.5


@dataclass(frozen=True)
class Change:
    frames: str
    distance: float
    angle: float
    explained: bool  # By how well the two results would repeat.

    def __str__(self) -> str:
        within = "within" if self.explained else "BEYOND"
        return (
            f"{self.frames}: {words.mm(self.distance)} and {words.degrees(self.angle)} apart, "
            f"{within} the error bars"
        )


def changes(first: Result, second: Result) -> list[Change]:
    """For each pair of frames that both results relate."""
    earlier = {(item.parent, item.child): item for item in first.transforms.values()}
    earlier |= {
        (item.child, item.parent): item.inverse()
        for item in first.transforms.values()
        if np.isfinite(item.matrix).all()
    }
    found = []
    for item in second.transforms.values():
        if other := earlier.get((item.parent, item.child)):
            step = np.nan_to_num(se3.difference(item.matrix, other.matrix))
            both = _SHARED * (item.repeatability + other.repeatability) + 1e-12 * np.eye(6)
            surprise = step @ np.linalg.pinv(both, rcond=1e-18) @ step
            frames = f"'{item.child}' in '{item.parent}'"
            found.append(
                Change(
                    frames,
                    float(se3.norm(step[:3])),
                    float(se3.norm(step[3:])),
                    bool(surprise < chi2_limit(6, FALSE_ALARM / len(second.transforms))),
                )
            )
    return found


def compare(first: Result, second: Result) -> tuple[str, bool]:
    """The changes as text, and whether the error bars explain them all."""
    for which, result in (("first", first), ("second", second)):
        if not result.usable:
            raise CalibrationError(f"the {which} result cannot be compared. {verdict(result)}")
        if not result.transforms:
            raise CalibrationError(f"a {result.kind} result has no frames to compare")
    found = changes(first, second)
    if not found:
        frames = [
            words.listing([f"'{t.child}' in '{t.parent}'" for t in result.transforms.values()])
            for result in (first, second)
        ]
        raise CalibrationError(
            f"the two results have no pair of frames in common: one has {frames[0]}; the other "
            f"{frames[1]}"
        )
    return "\n".join(map(str, found)), all(change.explained for change in found)


def history(store: Store) -> str:
    """One line for each stored result. A star marks those in force."""
    current, lines = store.current(), []
    for entry in store.history():
        try:
            text = verdict(entry.load())
        except CalibrationError as error:
            text = str(error)
        lines.append(
            f"{'*' if entry in current else ' '} {entry.number:4d}  {entry.applied()}  "
            f"{entry.name}  {text}"
        )
    return "\n".join(lines) or f"Nothing is stored in {store.folder}."
