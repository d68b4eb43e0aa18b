"""A result as JSON: what ``--json`` prints and what the frames node stores."""

import json
import os
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from calib_ros.errors import CalibrationError
from calib_ros.estimation.result import (
    UNKNOWN_VARIANCE,
    Estimate,
    Finding,
    Residuals,
    Result,
    Targets,
    Transform,
)
from calib_ros.files.disk import read_text, write_whole
from calib_ros.geometry import checks, se3
from calib_ros.geometry.se3 import Array

FORMAT = 1


def save_result(result: Result, path: str | os.PathLike[str]) -> None:
    """Write a result as JSON. A crash leaves the old file or the new one, never a part."""
    write_whole(Path(path), to_json(result))


def load_result(path: str | os.PathLike[str]) -> Result:
    """Read a result that was saved, printed by ``--json``, or stored by the frames node."""
    return from_json(read_text(Path(path)), str(path))


def to_json(result: Result, **notes: str) -> str:
    """``notes`` are further keys, which are no part of the result."""
    document = {
        "format": FORMAT,
        **notes,
        "version": result.version,
        "kind": result.kind,
        "usable": result.usable,
        "transforms": {role: _describe(item) for role, item in result.transforms.items()},
        "estimates": {name: asdict(estimate) for name, estimate in result.estimates.items()},
        "findings": [asdict(finding) for finding in result.findings],
        "residuals": vars(result.residuals),
        **({"targets": _describe_targets(result.targets)} if result.targets else {}),
        **({"details": result.details} if result.details else {}),
        "settings": result.settings,
        "samples": result.samples,
    }
    return _layout(document, "") + "\n"


def _describe(transform: Transform) -> dict[str, Any]:
    noise = transform.noise_covariance
    return {
        "parent": transform.parent,
        "child": transform.child,
        "translation": transform.matrix[:3, 3],
        "quaternion_xyzw": se3.to_quaternion(transform.matrix[:3, :3]),
        "sigma_m": transform.sigma[:3],
        "sigma_rad": transform.sigma[3:],
        "unknown": transform.unknown,
        "covariance": transform.covariance.ravel(),
        **({} if noise is None else {"noise_covariance": noise.ravel()}),
    }


def _describe_targets(targets: Targets) -> dict[str, Any]:
    return {
        "poses": se3.to_vector(targets.poses),
        "sigma_m": targets.sigma_m,
        "outside": targets.outside,
        "covariances": targets.covariances.reshape(-1, 36),
    }


def _layout(value: Any, indent: str) -> str:
    """JSON with one line for each key, each array on one line, and null for NaN."""
    inner = indent + "  "
    if isinstance(value, Mapping) and value:
        lines = [f"{inner}{json.dumps(key)}: {_layout(item, inner)}" for key, item in value.items()]
        return "{\n" + ",\n".join(lines) + f"\n{indent}}}"
    if isinstance(value, list) and value and isinstance(value[0], Mapping | np.ndarray):
        return "[\n" + ",\n".join(inner + _layout(item, inner) for item in value) + f"\n{indent}]"
    if isinstance(value, np.ndarray | np.generic | float):
        array = np.asarray(value)
        if array.dtype.kind == "f" and not np.isfinite(array).all():
            array = np.where(np.isfinite(array), array.astype(object), np.array(None))
        value = array.tolist()
    return json.dumps(value)


def from_json(text: str, source: str) -> Result:
    """Parse and check a result; ``source`` names it in errors."""
    try:
        document = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise CalibrationError(f"{source} is not JSON: {error}") from None
    if not isinstance(document, dict) or "format" not in document:
        raise CalibrationError(f"{source} is no calibration result: it has no 'format'")
    if document["format"] != FORMAT:
        raise CalibrationError(
            f"{source} has format {document['format']!r}, and this version of calib_ros reads "
            f"format {FORMAT}: upgrade calib_ros"
        )
    try:
        return _result(document)
    except KeyError as error:
        raise CalibrationError(f"{source} lacks the key {error}") from None
    except (TypeError, ValueError, AttributeError, OverflowError) as error:
        raise CalibrationError(f"{source} is damaged: {error}") from None


def _result(document: dict[str, Any]) -> Result:
    findings = tuple(
        Finding(_text(item, "code"), _text(item, "message"), bool(item.get("blocking")))
        for item in document["findings"]
    )
    if document["usable"] is not True and not any(finding.blocking for finding in findings):
        findings += (Finding("unusable", "The result is marked as not usable.", blocking=True),)
    errors = document.get("residuals", {})
    return Result(
        kind=_text({"kind": "hand-eye", **document}, "kind"),
        transforms={role: _transform(item, role) for role, item in document["transforms"].items()},
        findings=findings,
        residuals=Residuals(
            np.array(errors.get("m", []), dtype=float).ravel(),
            np.array(errors.get("rad", []), dtype=float).ravel(),
            tuple(abs(int(index)) for index in errors.get("set_aside", [])),
            _number(errors.get("held_out_m")),
            _number(errors.get("held_out_rad")),
            np.array(errors.get("before_m", []), dtype=float).ravel(),
        ),
        estimates={
            name: Estimate(_number(item["value"]), _number(item["sigma"]), _text(item, "unit"))
            for name, item in document.get("estimates", {}).items()
        },
        targets=_targets(document["targets"]) if "targets" in document else None,
        details={**document.get("details", {})},
        samples={
            name: _array(item, name == "readings")
            for name, item in document.get("samples", {}).items()
        },
        settings={**document.get("settings", {})},
        version=str(document.get("version", "")),
    )


def _array(value: Any, may_mix: bool) -> Any:
    """Lists of numbers as arrays, with NaN for null; text stays as it is.

    A cell's readings may mix poses, points and corners, and are then a list of arrays.
    """
    numbers = isinstance(value, list) and not any(isinstance(item, str) for item in value)
    if numbers and may_mix and len({np.shape(item) for item in value}) > 1:
        return [np.array(item, dtype=float) for item in value]
    return np.array(value, dtype=float) if numbers else value


def _targets(item: dict[str, Any]) -> Targets:
    poses = checks.poses_from_vectors(item["poses"], "targets")
    covariances = checks.as_rows(item["covariances"], "the targets' covariances", (36,))
    return Targets(
        poses,
        covariances.reshape(len(poses), 6, 6),
        np.reshape(item["outside"], len(poses)).astype(bool),
    )


def _transform(item: dict[str, Any], role: str) -> Transform:
    position = np.array(item["translation"], dtype=float)
    missing = np.isnan(position)
    matrix = checks.pose_from_vector(
        [*np.where(missing, 0, position), *item["quaternion_xyzw"]], role
    )
    matrix[:3, 3] = position
    axes = np.flatnonzero(missing)

    def covariance(key: str) -> Array:
        entries = np.reshape(item[key] or np.zeros(36), (1, 6, 6))
        found = checks.as_rows(entries, f"the {key} of {role}", (6, 6))[0]
        found[axes, axes] = np.maximum(found[axes, axes], UNKNOWN_VARIANCE)
        return found

    noise = covariance("noise_covariance") if "noise_covariance" in item else None
    parent, child = _text(item, "parent"), _text(item, "child")
    return Transform(parent, child, matrix, covariance("covariance"), noise)


def _text(item: Mapping[str, Any], key: str) -> str:
    if not isinstance(item[key], str):
        raise TypeError(f"'{key}' must be text")
    return item[key].encode().decode()  # Refuses half a surrogate pair, which JSON allows.


def _number(value: Any) -> float:
    return float("nan") if value is None else float(value)
