"""Taught poses: lists of joint values, laid out as MoveIt Calibration saves them."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import yaml

from calib_ros.files.disk import make_folder, write_whole
from calib_ros.files.yaml_text import reading
from calib_ros.geometry import checks


def read_joint_poses(path: Path) -> list[dict[str, float]]:
    with reading(path) as document:
        names = checks.as_texts(document["joint_names"], "joint_names")
        rows = checks.as_rows(document["joint_values"], "joint_values", (len(names),))
    return [dict(zip(names, row, strict=True)) for row in rows.tolist()]


def write_joint_poses(path: Path, rows: Sequence[Mapping[str, float]]) -> None:
    values = [[float(row[name]) for name in rows[0]] for row in rows]
    make_folder(path.parent)
    write_whole(
        path,
        yaml.safe_dump(
            {"joint_names": list(rows[0]), "joint_values": values}, default_flow_style=None
        ),
    )
