"""A table's joints with their URDF: beside the robot's poses, or in their place."""

import argparse
from dataclasses import replace
from pathlib import Path

from calib_ros.capture.arm import ArmUse, checked_arm
from calib_ros.capture.setup import Setup
from calib_ros.cli.samples import Arguments, Samples, Solve
from calib_ros.errors import CalibrationError
from calib_ros.estimation import robot_side
from calib_ros.estimation.result import Result
from calib_ros.files import robots
from calib_ros.files.columns import pose_columns
from calib_ros.files.joints import joint_columns, joint_values
from calib_ros.files.notes import log
from calib_ros.files.poses import POSE_HEADER
from calib_ros.files.table import Table
from calib_ros.geometry import se3
from calib_ros.geometry.chain import Chain
from calib_ros.geometry.se3 import Array
from calib_ros.geometry.units import UNITS
from calib_ros.geometry.urdf import find_chain


def arm_flags(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("for the arm")
    group.add_argument(
        "--urdf",
        dest="urdf_file",
        type=Path,
        metavar="FILE",
        help="or 'FILE.xacro name:=value'. A table then has a column for each joint between "
        "--base-frame and --flange-frame, and needs no poses; a bag's poses come from its joints",
    )
    group.add_argument(
        "--joint-unit", choices=("rad", "deg"), help="of turning joints, if the header has none"
    )


class ArmColumns:
    """The joints in the robot's table, if there is a ``--urdf``.

    ``tables`` are those given, with the robot's poses added if they had fewer than ``stacks``.
    """

    def __init__(self, parsed: argparse.Namespace, tables: list[Table], stacks: int = 1) -> None:
        self.tables, self.chain = tables, None
        self._parsed, self.setup = parsed, Setup(free=vars(parsed).get("free") or "")
        if not (vars(parsed).get("urdf_file") and tables):
            return
        urdf, self._columns = robots.read_urdf(parsed.urdf_file), list[int]()
        try:
            chain = self._chain_in(urdf)
            table = next((table for table in tables if table.has(*chain.names)), tables[0])
            self._columns = joint_columns(table, list(chain.names))
            values = self._values(table, chain)
        except CalibrationError as error:
            if self._count_stacks() < stacks:
                raise
            log.warning(ArmUse(cause=str(error)).require(self.setup.free).note)
            return
        self.chain, self._source = chain, table.source
        self.setup = replace(
            self.setup,
            urdf=urdf,
            base_frame=parsed.base_frame or chain.base,
            flange_frame=parsed.flange_frame,
            fixes=vars(parsed).get("fixes") or (),
        )
        if self._count_stacks() < stacks:
            posed = _with_poses(table, chain.pose(values))
            self.tables = [posed if other is table else other for other in tables]

    def _chain_in(self, urdf: str) -> Chain:
        parsed = self._parsed
        if not parsed.flange_frame:
            raise CalibrationError("--urdf needs --flange-frame, the link that carries the tool")
        ends = parsed.base_frame or "", parsed.flange_frame
        chain = find_chain(urdf, *ends, str(parsed.urdf_file))
        if not chain.names:
            raise CalibrationError(f"no joint moves between '{chain.base}' and '{chain.tip}'")
        return chain

    def _count_stacks(self) -> int:
        """Numbered joints look like one, and a table without a header may hold any."""
        if not all(table.names for table in self.tables):
            return 2
        return sum(
            not set(found.main.columns) & set(self._columns)
            for table in self.tables
            for found in pose_columns(table)
        )

    def _values(self, table: Table, chain: Chain) -> Array:
        sliding = {joint.source for joint in chain.joints if joint.kind == "prismatic"}
        slides = {name: name in sliding for name in chain.names}
        units = self._parsed.joint_unit or "rad", self._parsed.robot_unit or "m"
        return joint_values(table, self._columns, slides, *(UNITS[unit][1] for unit in units))

    def values(self, table: Table) -> Array:
        """Those in the rows that are left of the robot's table: (n, k)."""
        assert self.chain is not None
        return self._values(table, self.chain)

    def frames(self) -> Arguments:
        return {"base_frame": self.setup.base_frame} if self.chain else {}

    def added_to(self, samples: Samples) -> Samples:
        """The samples, with the joints of their rows wherever those agree with the poses."""
        table = samples.sides["T_base_flange"].raw.table
        if self.chain is None:
            return samples
        if table.source != self._source:
            log.warning(ArmUse(cause=f"the robot's poses are not in {self._source}").note)
            return samples
        names, values = self.chain.names, self.values(table)

        def use(poses: Array) -> ArmUse:
            return checked_arm(poses, names, values, self.setup)

        def finish(arguments: Arguments) -> Arguments:
            arm = use(arguments["T_base_flange"]).require(self.setup.free).arguments
            return samples.finish(self.frames() | arguments | arm)

        def review(result: Result, solve: Solve) -> Result:
            """Only now, since several notations may have been tried."""
            if "urdf" not in result.samples:
                log.warning(use(result.samples["T_base_flange"]).note)
            return samples.review(result, solve)

        return replace(samples, finish=finish, review=review)


def _with_poses(table: Table, T_base_flange: Array) -> Table:
    """With the columns robot_x to robot_qw, so that the rows pair up as any robot's poses do."""
    width, vectors = table.width, se3.to_vector(T_base_flange).tolist()

    def padded(cells: list[str]) -> list[str]:
        return [*cells, *[""] * width][:width]

    def cell(number: float) -> str:
        """Without a decimal mark, since the table's own may be a comma."""
        return f"{round(number * 1e15)}e-15"

    return replace(
        table,
        names=padded(table.names) + [f"robot_{name}" for name in POSE_HEADER],
        units=padded(table.units) + ["m"] * 3 + [""] * 4,
        rows=[
            (line, padded(cells) + [cell(number) for number in vector])
            for (line, cells), vector in zip(table.rows, vectors, strict=True)
        ],
    )


def write_corrected_urdf(parsed: argparse.Namespace, result: Result) -> None:
    """To --urdf-out: the URDF that TOOL goes with, corrected or not."""
    path, is_corrected = parsed.urdf_out, robot_side.corrects_the_arm(result)
    if not path:
        if is_corrected and result.usable:
            log.info("TOOL holds only with the corrected URDF: write that with --urdf-out")
    elif "urdf" not in result.samples:
        log.warning(f"{path} is not written, since the result has no joints and no URDF")
    elif not result.usable:
        log.warning(f"{path} is not written, since the result is not usable")
    else:
        robots.write_urdf(path, robot_side.urdf_in_force(result))
        log.info(
            f"wrote the corrected URDF to {path}. TOOL holds only together with it"
            if is_corrected
            else f"wrote the URDF to {path} as it was given, since the arm was not corrected"
        )
