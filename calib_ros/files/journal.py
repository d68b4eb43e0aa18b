"""The collector's samples on disk, one JSON line each, so that a crash loses none."""

import base64
import json
import os
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from calib_ros.capture.robot import RobotState
from calib_ros.capture.sample import VALUE_KINDS, Reading, Sample, View
from calib_ros.errors import CalibrationError
from calib_ros.files.disk import make_folder, read_text, reason, write_whole
from calib_ros.geometry import checks
from calib_ros.geometry.se3 import Array

FORMAT = 1
FILE_NAME = "samples.jsonl"


class Journal:
    """The first line names the cell. Samples of another cell are not taken up."""

    def __init__(self, path: Path, cell: Mapping[str, str]) -> None:
        self.path, self._header = path, {"format": FORMAT, **cell}
        self._is_whole = False  # Whether the file is known to end in a whole line of this cell's.

    def load(self) -> tuple[dict[int, Sample], str]:
        """The samples by id, and a warning if something had to be left."""
        if not os.path.exists(self.path):
            return {}, ""
        samples: dict[int, Sample] = {}
        try:
            header, *lines, _torn = read_text(self.path).split("\n")
            if json.loads(header) != self._header:
                raise ValueError("it is of other frames or topics")
            for line in lines:
                row = json.loads(line)
                samples[int(row["id"])] = _sample(row)
        except (ValueError, KeyError, TypeError, AttributeError, RecursionError) as error:
            aside = self.path.with_suffix(".old")
            with suppress(OSError):
                self.path.replace(aside)
                self.rewrite(samples)
            return (
                samples,
                f"{len(samples)} samples of {self.path} are taken up, and it is kept as "
                f"{aside.name}: {error}",
            )
        return samples, ""

    def rewrite(self, samples: Mapping[int, Sample]) -> None:
        make_folder(self.path.parent)
        write_whole(self.path, _lines([self._header, *(_row(*item) for item in samples.items())]))
        self._is_whole = True

    def add(self, earlier: Mapping[int, Sample], identifier: int, sample: Sample) -> None:
        """On return the sample is on the disk."""
        if not self._is_whole:
            self.rewrite(earlier)
        self._is_whole = False
        try:
            with self.path.open("a") as stream:
                stream.write(_lines([_row(identifier, sample)]))
                stream.flush()
                os.fsync(stream.fileno())
        except OSError as error:
            raise CalibrationError(f"cannot write {self.path}: {reason(error)}") from None
        self._is_whole = True


def frames_read_from_tf(path: Path) -> tuple[str, str] | None:
    """The sensor's and the target's frame, if the journal's collector looked them up on tf."""
    with suppress(ValueError, KeyError, TypeError, RecursionError):
        header = json.loads(read_text(path).partition("\n")[0])
        if header["sensor_frame"] and header["target_frame"] and not header["sensor_topic"]:
            return str(header["sensor_frame"]), str(header["target_frame"])
    return None


def _lines(rows: Iterable[Mapping[str, Any]]) -> str:
    return "".join(json.dumps(row, default=_with_nulls) + "\n" for row in rows)


def _with_nulls(array: Array) -> object:
    """As lists, with None for NaN."""
    return np.where(np.isnan(array), np.array(None), array).tolist()


def _row(identifier: int, sample: Sample) -> dict[str, Any]:
    reading = {
        name: getattr(sample.reading, name)
        for name in ("stamp", "value", "covariance", "sensor_frame", "target_frame")
    }
    view = sample.reading.view and vars(sample.reading.view)
    if sample.reading.cloud is not None:  # Little-endian float32: x, y and z of each point.
        reading["cloud"] = base64.b64encode(sample.reading.cloud.astype("<f4").tobytes()).decode()
    return {"id": identifier, "label": sample.label, **vars(sample.robot), **reading, "view": view}


def _sample(row: Mapping[str, Any]) -> Sample:
    def array(values: Any) -> Array | None:
        return None if values is None else np.array(values, dtype=float)

    robot = RobotState(
        checks.as_rows([row["T_base_flange"]], "a pose", (4, 4))[0],
        {k: float(v) for k, v in row["joints"].items()},
    )
    view = row["view"] and View(
        np.array(row["view"]["corners"], dtype=float), row["view"]["target"], row["view"]["camera"]
    )
    value = array(row["value"])
    if value is not None and not (value.shape in VALUE_KINDS and np.isfinite(value).all()):
        raise ValueError("a reading is no pose, position or range")
    frames = str(row["sensor_frame"]), str(row["target_frame"])
    cloud = None
    if "cloud" in row:
        cloud = np.frombuffer(base64.b64decode(row["cloud"]), "<f4").reshape(-1, 3)
    return Sample(
        robot,
        Reading(
            int(row["stamp"]),
            value,
            array(row["covariance"]),
            *frames,
            view=view,
            cloud=cloud,
        ),
        str(row["label"]),
    )
