"""A start for the frames that neither a bad frame nor flipped poses have misled."""

from dataclasses import dataclass

import numpy as np

from calib_ros.geometry.se3 import Array
from calib_ros.solvers.cell.flips import Flips, as_read, with_mirror_images
from calib_ros.solvers.cell.loops import Loops
from calib_ros.solvers.cell.sightings import Sightings
from calib_ros.solvers.cell.start import Unknowns, find_start, with_scales
from calib_ros.solvers.cell.suspects import Suspect, suspects
from calib_ros.solvers.cell.tree import Tree


@dataclass(frozen=True, eq=False)
class Screened:
    """The rows that are left once the bad frames are ``removed``, and a start for them.

    ``flipped`` marks those of the rows whose tilt is mirrored.
    """

    loops: Loops
    poses: Array
    flipped: Array
    removed: list[Suspect]
    doubted: list[Suspect]


def screen(
    tree: Tree, sightings: Sightings, loops: Loops, unknowns: Unknowns, fit_scale: bool
) -> Screened:
    """The start is found anew each time that a frame is set aside."""
    removed: list[Suspect] = []
    while True:
        poses = find_start(loops, unknowns)
        flips = Flips.of(loops, poses)
        if flips.may_have_misled(unknowns):
            loops = with_mirror_images(loops)
            poses = find_start(loops, unknowns)
            flips = Flips.of(loops, poses)
        if fit_scale:
            loops, poses = with_scales(loops, poses, unknowns)
            flips = Flips.of(loops, poses)
        found, loops = suspects(tree, sightings, loops, poses, unknowns), as_read(loops)
        if not found or not found[0].set_aside:
            return Screened(loops, poses, flips.rows, removed, found + _unsure(tree, flips))
        removed.append(found[0])
        loops = loops[~found[0].rows]
        if len(loops) == 0:
            return Screened(loops, poses, np.zeros(0, bool), removed, [])


def _unsure(tree: Tree, flips: Flips) -> list[Suspect]:
    """The frames that may be flipped as a whole."""
    found = []
    for frame, name in enumerate(tree.mounts):
        if doubt := flips.doubt(frame, name):
            covariance, finding = doubt
            found.append(Suspect(name, flips.loops.through(frame), 0.0, False, finding, covariance))
    return found
