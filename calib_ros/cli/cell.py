"""calib-ros cell"""

import argparse
from collections.abc import Callable, Mapping
from dataclasses import asdict, replace
from pathlib import Path

import numpy as np

from calib_ros.capture.cell import CellPlan
from calib_ros.capture.sampler import Rules
from calib_ros.cli import flags
from calib_ros.cli.common import Command
from calib_ros.cli.recordings import from_flags, is_bag, need_bag_packages, new_album
from calib_ros.cli.samples import Arguments, Samples, Side, places_in
from calib_ros.errors import CalibrationError
from calib_ros.estimation.result import Result
from calib_ros.estimation.words import listing
from calib_ros.files import cells
from calib_ros.files.cells import give_camera_file
from calib_ros.files.forms import AUTO
from calib_ros.files.notes import log
from calib_ros.files.poses import POSE_HEADER, find_poses, require_rotations
from calib_ros.files.robots import read_urdf
from calib_ros.files.sources import read_table
from calib_ros.files.table import Table
from calib_ros.geometry.se3 import Array
from calib_ros.geometry.units import UNITS
from calib_ros.geometry.urdf import read_links
from calib_ros.solvers.cell.api import calibrate_cell
from calib_ros.solvers.cell.drift import check_cell
from calib_ros.solvers.cell.request import Stored
from calib_ros.solvers.closure import rank_hand_eye
from calib_ros.vision.targets import parse_target

_ANY = "*"


def _assignment(form: str, default: str = "") -> Callable[[str], tuple[str, str]]:
    """An argument type for NAME=VALUE. With a ``default`` name, the value may stand alone."""

    def parse(text: str) -> tuple[str, str]:
        name, is_named, value = (part.strip() for part in text.partition("="))
        if default and not is_named:
            return default, text
        if not (name and value):
            raise CalibrationError(f"{text!r} must read like {form}")
        return name, value

    return flags.checked(parse)


def _flags(parser: argparse.ArgumentParser) -> None:
    def repeated(flag: str, form: str, purpose: str, default: str = "") -> None:
        parser.add_argument(
            flag,
            dest=f"{flag[2:]}_flags",
            action="extend",
            nargs="+",
            type=_assignment(form, default),
            metavar=form,
            help=purpose,
        )

    add = parser.add_argument
    repeated(
        "--on",
        "NAME=PARENT",
        "a frame to find, and what carries it: base, flange, a link of the URDF, or another NAME",
    )
    add("--cell", dest="cell_file", type=Path, metavar="FILE", help="the same and more, as YAML")
    add(
        "--urdf",
        dest="urdf_file",
        type=Path,
        metavar="FILE",
        help="the URDF or xacro file; INPUT then has a column for each joint",
    )
    repeated("--arm", "FLANGE=BASE", "a further arm, whose poses are in the columns FLANGE_x ...")
    repeated("--known", "NAME.AXIS=LENGTH", "a coordinate that was measured, as in camera.z=85mm")
    repeated(
        "--camera", "[NAME=]FILE", "for corners: the intrinsics of one sensor, or of all", _ANY
    )
    repeated("--board", "[NAME=]SPEC", "for corners: the pattern of one target, or of all", _ANY)
    repeated("--topic", "NAME=TOPIC", "in a bag: a sensor's readings or images")
    repeated("--marker", "NAME=ID", "in a bag: a target's id in the lists of markers")
    flags.switch(parser, "--fit-scale", "also fit each sensor's scale")
    flags.switch(parser, "--fit-intrinsics", "with corners: also fit each camera's intrinsics")
    flags.task_flags(parser)
    flags.frame_flags(parser, "base", "flange")
    flags.notation_flags(parser, "robot", "sensor", has_loop=True)
    add("--joint-unit", choices=("rad", "deg"), help="of turning joints, if the header has none")


def _described(parsed: argparse.Namespace) -> Arguments:
    """The cell's file, with the flags over it. It is kept for reading the samples."""
    cell = cells.read_cell_file(parsed.cell_file) if parsed.cell_file else CellPlan()
    given: dict[str, str] = {}
    for name, parent in parsed.on_flags or ():
        if given.setdefault(name, parent) != parent:
            raise CalibrationError(f"--on puts '{name}' on both '{given[name]}' and '{parent}'")
    cell.on |= given
    cell.arms |= parsed.arm_flags or ()
    cell.marker_ids |= parsed.marker_flags or ()
    for name, topic in parsed.topic_flags or ():
        cell.topics.setdefault(name, []).append(topic)
    cell.boards |= parsed.board_flags or ()
    for name, path in parsed.camera_flags or ():
        give_camera_file(cell, name, Path(path))
    cell.known = cells.known_positions(parsed.known_flags or (), cell.known)
    cell.urdf = read_urdf(parsed.urdf_file) if parsed.urdf_file else cell.urdf
    cell.base_frame = parsed.base_frame or cell.base_frame
    cell.flange_frame = parsed.flange_frame or cell.flange_frame
    parsed.plan = cell
    # In a bag, each view comes with its own lens and pattern.
    if cell.sensors and is_bag(parsed.input):
        cell = replace(cell, cameras={}, boards={})
    return {name: value for name, value in vars(cell).items() if value}


def check(parsed: argparse.Namespace, result: Result) -> Result:
    """For calib-ros check: the fresh samples are read as the result's own were."""
    stored = Stored.of(result)
    cell = {**asdict(stored.description), **stored.optics.settings(), "urdf": stored.motion.urdf}
    sources = cells.read_cell_file(parsed.cell_file) if parsed.cell_file else CellPlan()
    vars(parsed).setdefault("joint_unit", None)
    parsed.plan = replace(sources, **cell)
    fresh = COMMAND.samples(parsed).read()
    values = fresh.get("joint_values")
    if values is not None and stored.motion.urdf:
        by_name = dict(zip(fresh["joint_names"], np.transpose(values), strict=True))
        unused = np.zeros(len(values))
        values = np.transpose([by_name.get(name, unused) for name in stored.motion.joint_names])
    samples = fresh["T_base_flange"], fresh["readings"], fresh["sensors"], fresh["targets"]
    return check_cell(result, *samples, joint_values=values, false_alarm=parsed.false_alarm)


def _read(parsed: argparse.Namespace) -> Samples:
    """The table's rows, for the cell that has been described."""
    cell: CellPlan = parsed.plan
    table, form = read_table(parsed.input, "sensor", "target"), flags.form_of(parsed, "sensor")
    cells.frame_columns(table)
    raw, columns = cells.reading_poses(table, form), cells.corner_columns(table)
    is_read = cells.filled(table, [*columns, *(raw.columns if raw else ())])
    if not is_read.all():
        places = [table.place(row) for row in np.flatnonzero(~is_read).tolist()]
        log.warning(f"{table.source}: left out, as there is no reading: {listing(places)}")
        table = table.take(np.flatnonzero(is_read).tolist())
        raw = raw and replace(raw, table=table)
    names = cells.frame_columns(table)
    arguments: Arguments = {**names, "T_base_flange": None}
    if cell.urdf:
        arguments |= _joints(parsed, table, cell, {*names["sensors"], *names["targets"]})

    is_plain = raw and not (columns or cell.urdf or cell.arms)
    if raw and is_plain and (raw.size == 0 or cells.filled(table, raw.columns[3:]).all()):
        forms = {"robot": flags.form_of(parsed), "sensor": form}
        robot, sensor = find_poses([table], forms).values()
        rows = _fullest_pair(names)
        sides = {
            "T_base_flange": Side(require_rotations(robot), forms["robot"], rows),
            "readings": Side(sensor, form, rows),
        }
        return Samples(arguments, places_in(table), sides, rank_hand_eye)
    if AUTO in (parsed.robot_notation, parsed.sensor_notation):
        raise CalibrationError(
            "auto needs one arm's poses, and readings of one kind: name the notation"
        )
    sizes = {name: len(parse_target(spec).points) for name, spec in cell.boards.items()}
    counts = [sizes.get(name, sizes.get(_ANY)) for name in names["targets"]]
    arguments["readings"] = cells.mixed_readings(table, raw, form, counts)
    arguments["T_base_flange"] = _poses(parsed, table, cell)
    return Samples(arguments, places_in(table))


def _fullest_pair(names: Mapping[str, list[str]]) -> list[int]:
    """The rows of the pair that has the most, by which notations are ranked."""
    rows: dict[tuple[str, str], list[int]] = {}
    for row, pair in enumerate(zip(names["sensors"], names["targets"], strict=True)):
        rows.setdefault(pair, []).append(row)
    return max(rows.values(), key=len, default=[])


def _poses(
    parsed: argparse.Namespace, table: Table, cell: CellPlan
) -> Array | dict[str, Array] | None:
    """The argument ``T_base_flange``."""
    form, flange = flags.form_of(parsed), cell.flange_frame or "flange"
    poses = {name: cells.arm_poses(table, replace(form, key=name), True) for name in cell.arms}
    if cell.urdf and not _takes_poses(table, cell):
        return poses or None
    if flange not in cell.arms:
        poses[flange] = cells.arm_poses(table, form, may_be_silent=bool(cell.arms))
    return poses if cell.arms else poses[flange]


def _takes_poses(table: Table, cell: CellPlan) -> bool:
    """Beside a URDF, the robot's poses count only if it is known which frame they are of."""
    flange = cell.flange_frame or "flange"
    if flange not in read_links(cell.urdf)[0]:
        return bool({flange, "flange"} & {*cell.on.values()})
    return flange != "flange" and cells.has_robot_poses(table)


def _joints(parsed: argparse.Namespace, table: Table, cell: CellPlan, seen: set[str]) -> Arguments:
    parents = read_links(cell.urdf)[0]
    links = {*parents, *parents.values()}
    base, flange = cell.base_frame or "base", cell.flange_frame or "flange"
    aliases = {
        word: name for word, name in (("base", base), ("flange", flange)) if word not in links
    }
    named = {*seen, *(aliases.get(parent, parent) for parent in cell.on.values())}
    if _takes_poses(table, cell):
        named |= {base, flange}  # Its poses are in the base.
    # A base that is no link stands for the URDF's root, below which every joint counts.
    frames = named & {*links, base}
    angle, length = UNITS[parsed.joint_unit or "rad"][1], UNITS[parsed.robot_unit or "m"][1]
    return cells.read_joints(table, cell.urdf, frames, set(cell.on), angle, length)


def _read_bag(parsed: argparse.Namespace) -> Arguments:
    need_bag_packages()
    from calib_ros.files.bags.cell import read_cell_bag  # rosbags is slow to load.

    rules = from_flags(Rules, parsed)
    return read_cell_bag(
        parsed.input, parsed.plan, rules, parsed.joint_states_topic, new_album(parsed)
    )


COMMAND = Command(
    "cell",
    "find any number of sensors and targets in one fit",
    "a CSV file like hand-eye's, with the columns sensor and target, which name each row's frames",
    ",".join(
        ["sensor", "target"]
        + [f"{side}_{name}" for side in ("robot", "sensor") for name in POSE_HEADER]
    ),
    calibrate_cell,
    _flags,
    _read,
    _read_bag,
    _described,
)
