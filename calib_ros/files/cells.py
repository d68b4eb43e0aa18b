"""A cell's description and its samples, from files."""

import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from calib_ros.capture.cell import CellPlan
from calib_ros.errors import CalibrationError
from calib_ros.estimation.words import listing
from calib_ros.files.cameras import read_camera_file
from calib_ros.files.columns import pose_columns
from calib_ros.files.forms import Form
from calib_ros.files.joints import joint_columns, joint_values
from calib_ros.files.poses import find_poses, require_rotations
from calib_ros.files.raw_poses import RawPoses
from calib_ros.files.robots import read_urdf
from calib_ros.files.table import Table, is_blank, key
from calib_ros.files.yaml_text import looking_into, parse_yaml, reading
from calib_ros.geometry import checks
from calib_ros.geometry.frame_tree import lineage
from calib_ros.geometry.se3 import Array
from calib_ros.geometry.units import quantity
from calib_ros.geometry.urdf import read_chain, read_links
from calib_ros.vision.camera import Camera

_CELL_KEYS = ("frames", "arms", "urdf", "base_frame", "flange_frame")
_FRAME_KEYS = ("parent", "known", "camera", "board", "topic", "target", "marker_id", "tf")


def read_cell_file(path: Path) -> CellPlan:
    """The files that it names are looked for beside it."""
    with reading(path) as document:
        return _plan(document, path.parent)


def names_a_file(setting: str) -> bool:
    """Whether the parameter ``cell`` holds a file's name, rather than the YAML itself."""
    return bool(setting) and "frames:" not in setting


def read_cell_setting(setting: str) -> CellPlan:
    """From the parameter ``cell``."""
    if names_a_file(setting):
        return read_cell_file(Path(setting).expanduser())
    document = parse_yaml(setting, "parameter cell")
    with looking_into(Path("parameter cell")):
        return _plan(document, Path())


def _plan(document: Any, folder: Path) -> CellPlan:
    _only(document, _CELL_KEYS, "the cell")
    plan = CellPlan(
        arms=_texts(document.get("arms", {})),
        urdf=read_urdf(folder / document["urdf"]) if "urdf" in document else "",
        base_frame=document.get("base_frame", ""),
        flange_frame=document.get("flange_frame", ""),
    )
    for given, entry in document["frames"].items():
        name, entry = str(given), entry if isinstance(entry, Mapping) else {"parent": entry}
        _only(entry, _FRAME_KEYS, f"the frame '{name}'")
        by_key = {"parent": plan.on, "board": plan.boards, "target": plan.usual_targets}
        for word, texts in (by_key | {"marker_id": plan.marker_ids}).items():
            if word in entry:
                texts[name] = str(entry[word])
        if isinstance(known := entry.get("known"), Mapping):
            plan.known[name] = {axis: _length(size) for axis, size in known.items()}
        elif known is not None:
            plan.known[name] = known
        if isinstance(camera := entry.get("camera"), str):
            give_camera_file(plan, name, folder / camera)
        elif camera is not None:
            plan.cameras[name] = camera
        if "topic" in entry:
            plan.topics[name] = checks.as_texts(entry["topic"], f"the topic of '{name}'")
        if "tf" in entry:
            plan.tf_frames[name] = _texts(entry["tf"])
    return plan


def give_camera_file(plan: CellPlan, sensor: str, path: Path) -> None:
    plan.cameras[sensor], plan.camera_files[sensor] = read_camera_file(path, False).fields(), path


def given_lens(plan: CellPlan, sensor: str) -> Callable[[bool], Camera] | None:
    """What reads the sensor's camera for rectified images or for raw ones, if the plan has one."""
    name = sensor if sensor in plan.cameras else "*"
    if name in plan.camera_files:
        return partial(read_camera_file, plan.camera_files[name])
    if name in plan.cameras:
        return lambda _: Camera.of(plan.cameras[name])
    return None


def _texts(mapping: Mapping[object, object]) -> dict[str, str]:
    return {str(name): str(value) for name, value in mapping.items()}


def _only(entry: object, keys: tuple[str, ...], what: str) -> None:
    if not isinstance(entry, Mapping):
        raise CalibrationError(f"{what} must be a mapping with {listing(keys)}")
    for name in entry:
        if name not in keys:
            shown = "on" if name is True else name  # As YAML reads that word.
            raise CalibrationError(f"{what} has the key {shown!r}; its keys are {listing(keys)}")


def known_positions(places: Iterable[tuple[str, str]], known: Mapping[str, Any]) -> dict[str, Any]:
    """What is known, with coordinates such as ``camera.z`` and ``85mm`` over it."""
    found = dict(known)
    for place, size in places:
        name, _, axis = place.rpartition(".")
        if not name:
            raise CalibrationError(f"a known position must read like camera.z=85mm, not {size!r}")
        others = found.get(name, {})
        found[name] = {**(others if isinstance(others, dict) else {}), axis: quantity(size, "m")}
    return found


def _length(size: object) -> object:
    return quantity(size, "m") if isinstance(size, str) else size


def frame_columns(table: Table) -> dict[str, list[str]]:
    """The arguments ``sensors`` and ``targets``."""
    names = {}
    for column in ("sensor", "target"):
        texts = names[f"{column}s"] = [text.strip() for text in table.texts(column)]
        if "" in texts:
            raise table.error(texts.index(""), column, f"the cell must name the row's {column}")
    return names


def corner_columns(table: Table) -> list[int]:
    """Those of u0, v0, u1, v1 and so on, in that order. They may count from 1."""
    found = [re.fullmatch(r"u(\d{1,4})", key(name)) for name in table.names]
    numbers = sorted(int(match[1]) for match in found if match)
    return [table.index(f"{axis}{number}") for number in numbers for axis in "uv"]


def reading_poses(table: Table, form: Form) -> RawPoses | None:
    """The sensors' poses or positions. A table of corners need have none."""
    has_some = any("sensor" in found.words for found in pose_columns(table))
    if corner_columns(table) and not (has_some or form.key):
        return None
    return find_poses([table], {"sensor": form})["sensor"]


def filled(table: Table, columns: tuple[int, ...] | list[int]) -> Array:
    """Which rows have anything in these columns."""
    blank = [[is_blank(text) for text in table.texts(column)] for column in columns]
    return ~np.all(blank, axis=0) if columns else np.zeros(len(table), bool)


def mixed_readings(
    table: Table, raw: RawPoses | None, form: Form, counts: list[int | None]
) -> list[Array]:
    """Each row's corners if it has any, else its pose, or its point if the rotation is empty.

    ``counts`` says how many corners each row's target has, since the columns are for the largest.
    """
    columns = corner_columns(table)
    with_corners = np.flatnonzero(filled(table, columns)).tolist()
    views = _without_nan(table.take(with_corners)).numbers(columns, "px", blanks=True)
    readings = {
        row: pixels.reshape(-1, 2)[: counts[row]]
        for row, pixels in zip(with_corners, views, strict=True)
    }
    if raw is not None:
        rest = np.array([row not in readings for row in range(len(table))], dtype=bool)
        is_pose = filled(table, raw.columns[3:] if raw.set_order else raw.columns)
        for stack, rows in ((raw, is_pose), (replace(raw, columns=raw.columns[:3]), ~is_pose)):
            if numbers := np.flatnonzero(rows & rest).tolist():
                readings |= zip(numbers, form.read(stack.take(numbers)), strict=True)
    for row in range(len(table)):
        if row not in readings:
            raise table.error(row, columns[0], "this row has no corners")
    return [readings[row] for row in range(len(table))]


def _without_nan(table: Table) -> Table:
    rows = [
        (line, ["" if is_blank(cell) else cell for cell in cells]) for line, cells in table.rows
    ]
    return replace(table, rows=rows)


def arm_poses(table: Table, form: Form, may_be_silent: bool) -> Array:
    """One arm's poses. Where it may be silent, a row that is empty is NaN."""
    raw = require_rotations(find_poses([table], {"robot": form})["robot"])
    rows = np.flatnonzero(filled(table, raw.columns) | (not may_be_silent))
    poses = np.full((len(table), 4, 4), np.nan)
    poses[rows] = form.read(raw.take(rows.tolist()))
    return poses


def has_robot_poses(table: Table) -> bool:
    return any("robot" in found.words for found in pose_columns(table))


def read_joints(
    table: Table, urdf: str, frames: set[str], cut: set[str], angle: float, length: float
) -> dict[str, Any]:
    """``joint_names`` and ``joint_values`` of the joints that move these frames against each other.

    The links that are ``cut`` no longer hang on their parents in the URDF.
    """
    parents, moving = read_links(urdf)
    parents = {child: parent for child, parent in parents.items() if child not in cut}
    lineages = [lineage(parents, frame)[::-1] for frame in sorted(frames)]
    uncut = [set(links) for links in lineages if links[0] not in cut]
    shared = set.intersection(*uncut) if uncut else set()
    slides = {}
    for child in (link for links in lineages for link in links):
        if child in moving and child in parents and child not in shared:
            (joint,) = read_chain(urdf, parents[child], child).joints
            slides[joint.source] = joint.kind == "prismatic"
    values = joint_values(table, joint_columns(table, list(slides)), slides, angle, length)
    return {"joint_names": list(slides), "joint_values": values.reshape(len(table), len(slides))}
