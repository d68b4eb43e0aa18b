"""Which file goes with which pose, where each has an image or a cloud of its own."""

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from fnmatch import fnmatch
from pathlib import Path, PureWindowsPath

from calib_ros.estimation.words import listing
from calib_ros.files.folders import file_numbers
from calib_ros.files.notes import log
from calib_ros.files.pairs import matching_rows, row_numbers, rows_besides
from calib_ros.files.raw_poses import RawPoses

_NUMBER = r"\d{1,18}"


@dataclass(frozen=True)
class Place:
    """A folder, and any ``pattern`` that the files' names must match."""

    folder: Path
    pattern: str = ""

    @staticmethod
    def of(where: Path) -> "Place":
        """From a folder, or from a pattern in one, such as ``run/*_left.png``."""
        is_pattern = not where.is_dir() and re.search(r"[*?\[]", where.name)
        return Place(where.parent, where.name) if is_pattern else Place(where)

    def matching(self, paths: Sequence[Path]) -> list[Path]:
        return [path for path in paths if fnmatch(path.name, self.pattern or "*")]

    def named(self, name: str, paths: Sequence[Path]) -> Path:
        """The file that a cell names, among the ``paths`` if it is not there as written.

        A name may be a path on the computer that recorded it, lack its suffix, or be a number.
        """
        written = PureWindowsPath(name)
        for path in (self.folder / name, self.folder / written.as_posix()):
            if os.path.isfile(path):
                return path
        found = [path for path in paths if written.name in (path.name, path.stem)]
        if not found and re.fullmatch(_NUMBER, written.name):
            found = [path for path in paths if _numbers_in(path.stem) == [int(written.name)]]
        return found[0] if len(found) == 1 else self.folder / name

    def paired(
        self, robot: RawPoses, paths: list[Path], what: str
    ) -> tuple[RawPoses, list[Path]] | None:
        """By their numbers where one side lacks some, or else in order. None if neither will do."""
        rows = matching_rows(row_numbers(robot), file_numbers(paths, self.folder))
        if rows is None:
            return (robot, paths) if len(robot) == len(paths) else None
        of_poses, of_files = rows
        lone = [robot.table.place(row) for row in rows_besides(of_poses, len(robot))]
        lone += [paths[row].name for row in rows_besides(of_files, len(paths))]
        if lone:
            log.warning(f"left out, as no {what} or no pose has the same number: {listing(lone)}")
        return robot.take(of_poses), [paths[row] for row in of_files]


def _numbers_in(name: str) -> list[int]:
    return [int(digits) for digits in re.findall(_NUMBER, name)]
