"""Kinematic calibration: the plane-constraint paper's PUMA, two real arms, and speed."""

from dataclasses import replace
from functools import partial
from multiprocessing import Pool
from typing import Any

import numpy as np
from scipy.optimize import least_squares
from scipy.spatial.transform import Rotation

from benchmarks.output import Tables, peak_megabytes, seconds, shared, table
from calib_ros import Result, calibrate_kinematics
from calib_ros.estimation.noise import EvenNoise
from calib_ros.geometry import se3
from calib_ros.geometry.se3 import Array
from calib_ros.geometry.urdf import read_chain
from calib_ros.model.arm import UP
from calib_ros.model.fitting import fit_cell
from calib_ros.model.links import urdf_links
from calib_ros.sim import puma
from calib_ros.sim.planes import FOURTH, PLATES, ProbingCell, equation, plate
from calib_ros.solvers.kinematics.constraints import Planes
from calib_ros.solvers.kinematics.fitting import Contacts, System

TRIALS = 40
NAMES, MODEL = puma.chain().names, {"urdf": puma.urdf(), "tip": puma.FLANGE_FRAME}
SETUPS = {
    "the paper's": PLATES,
    "nearly parallel": {"a": plate(0, 0, 0), "b": plate(1.5, 0, 0.3), "c": plate(0, 1.5, 0.5)},
    "parallel": {"a": plate(0, 0, 0), "b": plate(0, 0, 0.3), "c": plate(0, 0, 0.5)},
}
OFF, PAPERS_OFF = (0.5, 0.05), (0.01, 0.01)  # How far the arm is off nominal, in mm and degrees.
CASES = [
    ("the paper's", OFF, 0, ""),
    ("the paper's", OFF, 50, "0.08"),
    ("the paper's", OFF, 100, "0.18"),
    ("the paper's", OFF, 150, "0.21"),
    ("the paper's", PAPERS_OFF, 50, "0.08"),
    ("the paper's", PAPERS_OFF, 100, "0.18"),
    ("the paper's", PAPERS_OFF, 150, "0.21"),
    ("nearly parallel", OFF, 50, "0.20"),
    ("parallel", OFF, 50, "diverges"),
]


def _tips(result: Result, names: Any, values: Array, urdf: str = "") -> Array:
    chain = read_chain(urdf or result.details["urdf"], "", result.tool.parent)
    ordered = values[:, [list(names).index(name) for name in chain.names]]
    return (chain.pose(ordered) @ result.tool.matrix)[:, :3, 3]


def _misses(tips: Array, truth: Array) -> list[float]:
    """Mean distances in mm: as they are, after a rigid alignment, and with the scale aligned too."""
    ours, theirs = tips - tips.mean(axis=0), truth - truth.mean(axis=0)
    turned = Rotation.align_vectors(theirs, ours)[0].apply(ours)
    scaled = turned * np.linalg.norm(theirs) / np.linalg.norm(ours)
    return [
        1000 * se3.norm(gaps).mean() for gaps in (tips - truth, turned - theirs, scaled - theirs)
    ]


def _study(setup: str, off: tuple[float, float], noise: float) -> list[object]:
    """The tip's mean errors on the fourth plane, and how many parameters were identified."""
    plates, errors, ranks = SETUPS[setup], ([], []), ([], [])
    known = {"planes": {name: equation(T) for name, T in plates.items()}, "fixed_base": True}
    for seed in range(TRIALS):
        rng = np.random.default_rng(seed)
        cell = ProbingCell.off_nominal(rng, off[0] / 1000, np.radians(off[1]))
        (values, labels), checks = cell.record(plates, 40, noise, rng), cell.touch(FOURTH, 40, rng)
        for side, options in enumerate((known, {})):
            result = calibrate_kinematics(NAMES, values, "planes", labels=labels, **MODEL | options)
            ranks[side].append(len(result.details["identified"]))
            if result.usable:
                errors[side].append(_misses(_tips(result, NAMES, checks), cell.tips(checks)))
    means = [np.mean(found, axis=0) if found else ["refused"] * 3 for found in errors]
    usable = " / ".join(str(len(found)) for found in errors)
    return [means[0][0], *means[1][1:], usable, " / ".join(str(max(counts)) for counts in ranks)]


def _columns(name: str) -> dict[str, Array]:
    rows = np.loadtxt(shared(f"kinematics/{name}.csv"), str, delimiter=",")
    return dict(zip(rows[0].tolist(), rows[1:].T, strict=True))


def _sockets(place: str) -> tuple[list[str], Array, Array]:
    columns = _columns(f"panda-sockets.{place}")
    labels = columns.pop("feature")
    return list(columns), np.array(list(columns.values()), float).T, labels


def _panda() -> str:
    names, values, labels = _sockets("front")
    model = {"urdf": shared("kinematics/panda.urdf").read_text(), "tip": "ball_link"}
    apart = [("front_0", "front_1", 0.05)]
    result = calibrate_kinematics(
        names, values, "points", labels=labels.tolist(), distances=apart, **model
    )
    rows = []
    for place, theirs in (("front", "0.20"), ("left", "0.25"), ("right", "0.32")):
        _, values, labels = _sockets(place)
        seated = [1000 * _tips(result, names, values[labels == name]) for name in set(labels)]
        misses = np.concatenate([se3.norm(tips - tips.mean(axis=0)) for tips in seated])
        distance = se3.norm(seated[0].mean(axis=0) - seated[1].mean(axis=0))
        rows.append([place, theirs, np.sqrt((misses**2).mean()), f"{distance:.2f}"])
    return table(["Place", "The authors' scatter, mm", "Ours, mm", "Sockets apart, mm"], rows)


def _tiago() -> str:
    columns = {name: column.astype(float) for name, column in _columns("tiago-positions").items()}
    positions = np.array([columns.pop(axis) for axis in "xyz"]).T
    model = {"urdf": shared("kinematics/tiago.urdf").read_text(), "tip": "arm_7_link"}
    values = np.array(list(columns.values())).T
    result = calibrate_kinematics(list(columns), values, "positions", positions=positions, **model)
    errors = [1000 * result.estimates[f"held_out_{when}"].value for when in ("before", "after")]
    return table(["Samples", "Held out, nominal, mm", "Calibrated, mm"], [[len(values), *errors]])


def _speed_row(values: Array, labels: list[str]) -> list[object]:
    whole = partial(calibrate_kinematics, NAMES, values, "planes", labels=labels, **MODEL)
    by_name = dict(zip(NAMES, values.T, strict=True))
    contacts = Contacts(urdf_links(puma.chain()), by_name, UP, np.zeros(3), None)
    system, identified = (
        System(contacts, Planes(labels, {}, 0.0), False),
        whole().details["identified"],
    )
    system.cell.parameters = [replace(item, flaw=None) for item in system.cell.parameters]
    # The upper arm keeps its length, or either solver would shrink the robot.
    identified.remove(f"{NAMES[2]}.y")
    free = [k for k, name in enumerate(system.names) if name in identified]
    free += system.of("feature")

    def residuals(step: Array) -> Array:
        x = system.start.copy()
        x[free] = step
        return system.residuals(x).ravel()

    noise = EvenNoise(system.cell.present)
    core = partial(fit_cell, system.cell, system.start, free, noise=noise, resist_outliers=False)
    theirs = partial(least_squares, residuals, system.start[free])
    assert (core().residuals ** 2).sum() < 1.001 * 2 * theirs().cost
    times = 1000 * np.array(seconds(theirs, core, whole, repeats=15))
    return [
        len(values),
        *times[:2],
        times[0] / times[1],
        times[2],
        times[0] / times[2],
        peak_megabytes(whole),
    ]


def _speed() -> str:
    rng = np.random.default_rng(0)
    cell = ProbingCell.off_nominal(rng)
    rows = [_speed_row(*cell.record(PLATES, count // 3, 5e-5, rng)) for count in (120, 1200)]
    header = ["Contacts", "SciPy, ms", "The same fit, ms", "Times faster"]
    return table([*header, "The whole call, ms", "Times faster", "Memory, MB"], rows)


def run() -> Tables:
    yield "kinematics speed", _speed()
    header = [
        "Planes",
        "Off by, mm",
        "Joint noise, µrad",
        "The paper, mm",
        "Known, mm",
        "Unknown, mm",
    ]
    with Pool() as pool:
        studies = pool.starmap(
            _study, [(setup, off, noise / 1e6) for setup, off, noise, _ in CASES]
        )
    rows = [
        [setup, str(off[0]), *rest, *study]
        for (setup, off, *rest), study in zip(CASES, studies, strict=True)
    ]
    yield "planes", table([*header, "Unknown, scale aligned, mm", "Usable", "Parameters"], rows)
    yield "panda", _panda()
    yield "tiago", _tiago()
