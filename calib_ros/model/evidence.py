"""Findings for the flaws that an informed fit shows clearly."""

from collections.abc import Mapping, Sequence

import numpy as np

from calib_ros.estimation import words
from calib_ros.estimation.core import Fit
from calib_ros.estimation.distributions import chi2_limit
from calib_ros.estimation.result import Finding
from calib_ros.geometry.se3 import Array
from calib_ros.model import flaws
from calib_ros.model.cell import Cell
from calib_ros.model.parts import Parameter
from calib_ros.model.pinhole import OTHER_BOARDS

NO_URDF_HOLDS_IT = (
    "No URDF can hold sag or play: work near the samples' poses, with the load that they had."
)
_FALSE_ALARM = 1e-3
_CLEAR = 3.0  # Sigmas by which a single parameter must differ from zero to be named.
_RIDGE = 1e-10  # Keeps a matrix of correlations invertible.
_MOST_NAMED = 3
_SMOOTH = (flaws.FLANGE_SHIFTS, flaws.FLANGE_TURNS)
_SUBJECTS = {
    "focal_length": "the focal length",
    "pixel_aspect": "the ratio of fx to fy",
    "centre_x": "the optical axis along x",
    "centre_y": "the optical axis along y",
    "target_size": "its size",
    "target_aspect": "its width against its height",
    "target_skew": "its squareness",
    "target_bow_x": "its flatness along x",
    "target_bow_y": "its flatness along y",
    "target_twist": "its flatness from corner to corner",
}
_FAMILIES = {
    "lens": ("intrinsics", "The camera's intrinsics do not fit the samples"),
    "target": ("target-shape", "The target is not as its SPEC says"),
    "sensor": ("sensor-axes", "The sensor's axes are stretched or askew against the robot's"),
    "depth": ("depth", "The sensor's depths do not fit the robot's motion"),
    "arm": ("arm", "The arm is not where its model says, by an error that changes with its pose"),
}


def shown_flaws(
    cell: Cell, informed: Fit[Array], doubted: Sequence[int], remedies: Mapping[str, str]
) -> list[Finding]:
    """One finding for each family among the doubted parameters that the samples show to be off."""
    findings = []
    for family, columns in shown_families(cell, informed, doubted).items():
        if family in remedies:
            (code, cause), named = _FAMILIES[family], largest(cell, informed, columns)
            message = (
                f"{cause}{': ' if named else ''}{named}. The ± allows for it. {remedies[family]}"
            )
            findings.append(Finding(code, message))
    return findings


def shown_families(
    cell: Cell, informed: Fit[Array], doubted: Sequence[int]
) -> dict[str, list[int]]:
    """The doubted parameters of each family that the samples show to be off."""
    families = {
        family: [k for k in doubted if (flaw := cell.parameters[k].flaw) and flaw.family == family]
        for family in _FAMILIES
    }
    return {
        name: columns for name, columns in families.items() if columns and _shows(informed, columns)
    }


def _shows(informed: Fit[Array], columns: list[int]) -> bool:
    covariance = informed.covariance[np.ix_(columns, columns)]
    if not (np.diag(covariance) > 0).all():
        return False
    sigmas = np.sqrt(np.diag(covariance))
    scores = informed.state[columns] / sigmas
    correlations = covariance / np.outer(sigmas, sigmas)
    surprise = scores @ np.linalg.solve(correlations + _RIDGE * np.eye(len(columns)), scores)
    # Only so many of the parameters are told by the samples rather than by their prior.
    told = float((informed.covariance[columns] * informed.normal[columns]).sum())
    return bool(surprise > chi2_limit(float(np.clip(told, 1, len(columns))), _FALSE_ALARM))


def largest(cell: Cell, informed: Fit[Array], columns: list[int]) -> str:
    """The few of these parameters that are most clearly off, in words."""
    scores = abs(informed.state[columns]) / np.sqrt(np.diag(informed.covariance)[columns])
    clear = [columns[k] for k in (-scores).argsort() if scores[k] > _CLEAR]
    named = [k for k in clear if _means_something(cell.parameters[k])][:_MOST_NAMED]
    # Among the flaws of several sensors or targets, each is told with whose it is.
    has_several = len({cell.parameters[k].owner for k in columns} - {""}) > 1
    texts = []
    for column in named:
        parameter = cell.parameters[column]
        whose = f" for '{parameter.owner}'" if has_several and parameter.owner else ""
        texts.append(_described(parameter, float(informed.state[column])) + whose)
    return words.listing(texts)


def _means_something(parameter: Parameter) -> bool:
    return parameter.flaw not in _SMOOTH and parameter not in OTHER_BOARDS.parameters


def _described(parameter: Parameter, value: float) -> str:
    subject = _SUBJECTS.get(parameter.name, parameter.name)
    if parameter.unit == "m":
        return f"{subject} is off by {words.mm(value)}"
    if parameter.unit == "rad" or parameter.name.startswith(("centre", "sensor_r")):
        return f"{subject} is off by {words.degrees(value)}"
    if parameter.flaw is flaws.DISTORTION:
        return f"{subject} is off by {value:+.2g}"
    return f"{subject} is off by {100 * value:+.2g}%"
