"""A cell's arguments as its tree and its samples, from a caller or from a stored result."""

from dataclasses import dataclass
from typing import Any

from calib_ros.errors import CalibrationError
from calib_ros.estimation.result import Result
from calib_ros.solvers.cell.answer import Options
from calib_ros.solvers.cell.sightings import (
    Optics,
    Sightings,
    count_of,
    named_pairs,
    read_sightings,
)
from calib_ros.solvers.cell.tree import Description, Motion, Tree, grow_tree


def read_cell(
    description: Description,
    motion: Motion,
    readings: Any,
    sensors: object,
    targets: object,
    optics: Optics,
) -> tuple[Tree, Sightings]:
    pairs = named_pairs(sensors, targets, count_of(readings))
    motion.check_length(pairs)
    tree = grow_tree(description, motion, {name for pair in set(pairs) for name in pair})
    return tree, read_sightings(readings, pairs, optics)


@dataclass(frozen=True, eq=False)
class Stored:
    """What a cell's result was solved from, checked anew, since its file may have been edited."""

    description: Description
    motion: Motion
    readings: Any
    pairs: list[tuple[str, str]]
    optics: Optics
    options: Options

    @staticmethod
    def of(result: Result) -> "Stored":
        given = {**result.samples, **result.settings}
        if result.kind != "cell" or "readings" not in given:
            raise CalibrationError(
                f"this needs a cell's result that holds its samples, not this {result.kind} result"
            )
        base, flange = given.get("base_frame", "base"), given.get("flange_frame", "flange")
        joints = given.get("urdf", ""), given.get("joint_names"), given.get("joint_values")
        readings = given["readings"]
        return Stored(
            Description.of(given.get("on"), given.get("known"), given.get("arms"), base, flange),
            Motion.of(given.get("T_base_flange"), *joints, flange),
            readings,
            named_pairs(given.get("sensors"), given.get("targets"), count_of(readings)),
            Optics.of(given.get("cameras"), given.get("boards")),
            Options(bool(given.get("fit_scale")), bool(given.get("fit_intrinsics"))),
        )

    def read(self) -> tuple[Tree, Sightings]:
        sensors, targets = ([pair[side] for pair in self.pairs] for side in (0, 1))
        return read_cell(
            self.description, self.motion, self.readings, sensors, targets, self.optics
        )
