"""Finds the stacks of poses in a file's tables, and picks the one that a command wants."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from calib_ros.errors import CalibrationError
from calib_ros.estimation.words import listing
from calib_ros.files.columns import (
    ANGLES,
    COUNT_COLUMNS,
    POSE_HEADER,
    STAMP_COLUMNS,
    Group,
    PoseColumns,
    find_groups,
    pose_columns,
    role_of,
    words_of,
)
from calib_ros.files.delimited import LABEL_COLUMNS
from calib_ros.files.disk import UnreadableError, suggesting
from calib_ros.files.forms import AUTO, Form
from calib_ros.files.notes import log
from calib_ros.files.raw_poses import RawPoses
from calib_ros.files.roles import choose
from calib_ros.files.sources import read_tables
from calib_ros.files.table import Table, key
from calib_ros.files.unnamed import split_by_place
from calib_ros.geometry import checks
from calib_ros.geometry.se3 import Array
from calib_ros.geometry.units import LENGTHS

_OTHER_COLUMNS = {*STAMP_COLUMNS, *COUNT_COLUMNS, *LABEL_COLUMNS, "name", "image", "dx", "dy", "dz"}


def read_poses(
    path: str | os.PathLike[str],
    notation: str | None = None,
    *,
    unit: str | None = None,
    key: str | None = None,
) -> Array:
    """The poses (n, 4, 4) in a file or a folder, in metres, or its positions (n, 3).

    Args:
        path: Any form that the command line reads, other than a bag.
        notation: Such as ``kuka`` or ``moving-zyz-deg-mm``, where the file does not say.
        unit: Of the positions, such as ``mm``, if not the notation's own.
        key: Which poses, if the file has several stacks: ``robot``, ``sensor``, or their name.

    Raises:
        CalibrationError: If the file cannot be read, or the notation or the key would be a guess.
    """
    if notation == AUTO:
        raise CalibrationError("the notation auto needs a loop to close: use the command line")
    form = Form(notation, unit and checks.one_of(unit, "unit", LENGTHS), "", key)
    role = key if key in ("robot", "sensor") else ""
    with suggesting(",".join(POSE_HEADER)):
        raw = find_poses(read_tables(Path(path)), {role: replace(form, key=None) if role else form})
    return form.read(raw[role])


def find_poses(tables: Sequence[Table], forms: Mapping[str, Form]) -> dict[str, RawPoses]:
    """A stack for each role, such as robot and sensor. A lone stack serves for a lone role."""
    is_bare = len(tables) == 1 and not (tables[0].names and _stacks(tables[0], forms))
    if is_bare and (not tables[0].names or _takes_unknown_names(tables[0], forms)):
        stacks = split_by_place(replace(tables[0], names=[]), list(forms.values()))
        return dict(zip(forms, stacks, strict=True))
    stacks = [stack for table in tables for stack in _stacks(table, forms)]
    if any(len(stack) > 1 for stack in stacks):
        stacks = [stack for stack in stacks if len(stack) > 1]
    names = [stack.name for stack in stacks]
    stacks = [
        replace(stack, name=f"{stack.table.title or k}.{stack.name}")
        if names.count(stack.name) > 1
        else stack
        for k, stack in enumerate(stacks)
    ]
    chosen = choose(stacks, forms, tables)
    used = [(stack.table, stack.columns) for stack in chosen.values()]
    for role, stack in chosen.items():
        if stack.size == 0:
            _name_unread_columns(stack, used)
        if len(stacks) > len(forms) and not forms[role].key and key(stack.name) != role:
            log.info(f"{stack.table.source}: taking '{stack.name}' as the {role or 'wanted'} poses")
    return chosen


def require_rotations(raw: RawPoses) -> RawPoses:
    """The stack, if it holds more than positions."""
    if raw.size == 0:
        table = raw.table
        has = table.heading if table.names else "it has 3 columns"
        raise UnreadableError(f"{table.source} has positions without their rotations; {has}")
    return raw


def _stacks(table: Table, forms: Mapping[str, Form]) -> list[RawPoses]:
    if not table.names:
        try:
            return split_by_place(table, [Form()])
        except CalibrationError:
            return []
    sizes = {role: form.given.size for role, form in forms.items() if form.given}
    stacks = []
    for found in pose_columns(table):
        role = (
            role_of(found.words, tuple(filter(None, forms)))
            if len(forms) > 1
            else next(iter(forms))
        )
        stacks.append(_stack(table, found, sizes.get(role)))
    for role, size in sizes.items():
        if size == 9 and not any(role_of(stack.words, (role or "robot",)) for stack in stacks):
            stacks += _matrix_by_prefix(table, role if len(forms) > 1 else "")
    return stacks


def _stack(table: Table, found: PoseColumns, size: int | None) -> RawPoses:
    """With the rotation of that size if there is one, or else the least doubtful."""
    name, main = found.name or table.title, found.main
    words = (*main.words, *words_of(table.title))
    if main.kind == "pose":
        return RawPoses(name, table, main.columns, words=words)
    rotations = list(found.rotations) or _unnamed_rotation(table, main, size)
    if not rotations:
        return RawPoses(name, table, main.columns, True, words=words)
    best = max(rotations, key=lambda group: (len(group.columns) == size, len(group.columns)))
    return RawPoses(
        name, table, main.columns + best.columns, True, best.letters, words + best.words
    )


def _unnamed_rotation(table: Table, position: Group, size: int | None) -> list[Group]:
    """As many columns after the position as the given notation needs, whatever their names."""
    start = max(position.columns) + 1
    columns = tuple(range(start, start + (size or 0)))
    claimed = {column for group in find_groups(table) for column in group.columns}
    if not columns or columns[-1] >= len(table.names) or claimed & set(columns):
        return []
    if any(key(table.names[k]) in _OTHER_COLUMNS or not table.is_numeric(k) for k in columns):
        return []
    log.info(f"{table.source}: taking {listing([table.names[k] for k in columns])} as the rotation")
    return [Group("rotation", columns, position.owner, ())]


def _matrix_by_prefix(table: Table, prefix: str) -> list[RawPoses]:
    columns = tuple(
        k
        for k, name in enumerate(table.names)
        if key(name).startswith(prefix) and key(name) not in _OTHER_COLUMNS
    )
    is_new = not any(
        len(found.main.columns) + sum(len(r.columns) for r in found.rotations) > 7
        and set(found.main.columns) <= set(columns)
        for found in pose_columns(table)
    )
    return (
        [RawPoses(prefix, table, columns, words=(prefix,))]
        if is_new and len(columns) in (12, 16)
        else []
    )


def _takes_unknown_names(table: Table, forms: Mapping[str, Form]) -> bool:
    """Whether a header that names no position is passed over: it is if the notations are given."""
    if not all(form.notation for form in forms.values()):
        return False
    log.info(f"{table.source}: its header names no pose, so the columns are read in their order")
    return True


def _name_unread_columns(raw: RawPoses, used: list[tuple[Table, tuple[int, ...]]]) -> None:
    """Beside bare positions, any other numbers might be their rotation."""
    table = raw.table
    read = {column for other, columns in used if other is table for column in columns}
    read |= {
        column
        for found in pose_columns(table)
        if role_of(found.words) not in ("", role_of(raw.words))
        for group in (found.main, *found.rotations)
        for column in group.columns
    }
    unread = [
        name
        for k, name in enumerate(table.names)
        if k not in read and key(name) not in _OTHER_COLUMNS and table.is_numeric(k)
    ]
    own = [words_of(name) for name in unread if set(raw.words) & {*words_of(name)} or not raw.words]
    letters = {word for words in own for word in words}
    is_quaternion = any(
        {"q", "quat", "quaternion"} & {*words} and {*"xyzw"} & {*words} for words in own
    )
    # u and v are mostly a pixel's.
    counts = [len(letters & {*names.split()}) for names in ANGLES if names != "u v w"]
    counts.append(sum(words[-2:-1] == ("r",) and words[-1] in "xyz" for words in own))
    if is_quaternion or 2 in counts:
        part = "a quaternion, which takes x, y, z and w" if is_quaternion else "three angles"
        raise CalibrationError(f"{table.source} has only part of {part}; {table.heading}")
    if unread:
        log.warning(
            f"{table.source}: '{raw.name}' is read as positions alone. These columns are no "
            f"rotation that is known, and are ignored: {listing(unread)}"
        )


def read_labels(table: Table, *more: str) -> list[str] | None:
    """The column that names what each row touched or saw, if there is one."""
    return next((table.texts(name) for name in (*LABEL_COLUMNS, *more) if table.has(name)), None)
