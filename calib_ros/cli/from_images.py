"""Hand-eye samples from a robot's poses and a folder of images, with or without intrinsics."""

import argparse
import os
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, count
from pathlib import Path

import numpy as np

from calib_ros.cli import flags
from calib_ros.cli.samples import Arguments, ImageFiles, Samples, Side, Solve, places_in
from calib_ros.errors import CalibrationError
from calib_ros.estimation.result import Finding, Result
from calib_ros.files.cameras import camera_yaml, read_camera_file
from calib_ros.files.disk import read_bytes, write_whole
from calib_ros.files.images import Views, find_views, images_for, what_is_there
from calib_ros.files.notes import log
from calib_ros.files.raw_poses import RawPoses
from calib_ros.geometry import se3
from calib_ros.geometry.se3 import Array
from calib_ros.solvers.closure import Ranked, rank_hand_eye
from calib_ros.vision.camera import Camera
from calib_ros.vision.pose import locate
from calib_ros.vision.targets import Target, parse_target

# The findings that a poor start for the lens can cause.
_FROM_A_POOR_START = {"scale", "no-closure", "no-convergence"}
_SOUND_MISS = 0.004  # Of the image's size: what a sound cell's corners are predicted to.


def image_samples(robot: RawPoses, folder: Path, parsed: argparse.Namespace) -> Samples:
    """Without a camera file the lens is fitted too."""
    if not parsed.target:
        raise CalibrationError("--images needs --target; see calib-ros target --help")
    target, camera = parse_target(parsed.target), _given_camera(parsed)
    robot, images = images_for(robot, folder)
    views = find_views(images, parsed.target)
    robot, images = robot.take(views.rows), [images[row] for row in views.rows]
    arguments: Arguments = {"corners": views.corners, "target": parsed.target}
    starts = iter([camera]) if camera else _starts(views, target)
    lens = next(starts)
    if camera:
        views.check_fits(camera)
    else:
        log.info("there is no --camera, so the lens is calibrated from the images too")
        arguments["fit_intrinsics"] = True
    side = Side(robot, flags.form_of(parsed), range(len(robot)))

    def rank(robots: list[Array]) -> list[Ranked]:
        return rank_hand_eye(robots, [_readings(views.corners[side.sampled_rows], target, lens)])

    def review(result: Result, solve: Solve) -> Result:
        for start in starts if _blocks(result) & _FROM_A_POOR_START else ():
            other = solve({**arguments, **result.samples, "camera": start.fields()})
            miss = other.estimates.get("held_out_reprojection")
            if other.usable and miss and miss.value < _SOUND_MISS * max(views.size):
                return other
        if _blocks(result) & {"no-closure"} and (seen := what_is_there(images, target)):
            finding = Finding("no-closure", f"The SPEC may be wrong: {seen}", blocking=True)
            return replace(result, findings=(finding, *result.findings))
        return result

    places = [
        f"{path.name} ({place})" for path, place in zip(images, places_in(robot.table), strict=True)
    ]
    return Samples(
        {**arguments, "camera": lens.fields()},
        places,
        {"T_base_flange": side},
        rank,
        review=review,
        images=ImageFiles(images, views.size, new_lens=camera is None),
    )


def _given_camera(parsed: argparse.Namespace) -> Camera | None:
    """From its file, or in a check from the result that is checked."""
    if parsed.camera_file is None:
        stored = getattr(parsed, "checked_camera", None)
        return Camera.of(stored) if stored else None
    return read_camera_file(parsed.camera_file, bool(parsed.rectified), parsed.distortion_file)


def _starts(views: Views, target: Target) -> Iterator[Camera]:
    from calib_ros.vision.lens_start import lens_starts  # It loads OpenCV.

    return lens_starts(views.corners, target.points, views.size)


def _blocks(result: Result) -> set[str]:
    return {finding.code for finding in result.findings if finding.blocking}


def _readings(corners: Array, target: Target, camera: Camera) -> Array:
    """The target's poses, or only where its middle is if it looks the same when turned."""
    poses = np.array([locate(view, target.points, camera)[0][0] for view in corners])
    return poses if len(target.symmetries) == 1 else se3.move(poses, target.points.mean(axis=0))


def write_lens(out: Path | None, images: ImageFiles | None, result: Result) -> Result:
    """To ``out``. A lens that is new is written in any case, under a name that is free."""
    if images is None:
        if out:
            raise CalibrationError("--camera-out needs a folder of images")
        return result
    result = replace(result, details={**result.details, "image_size": images.size})
    if not (out or images.new_lens):
        return result
    if not result.usable:
        log.warning("the lens is not written, since the result is not usable")
        return result
    camera = Camera.of(result.details.get("camera") or result.settings["camera"])
    text = camera_yaml(camera, images.size, "camera")
    path = out or _free_name(text)
    try:
        write_whole(path, text)
    except CalibrationError as error:
        if out:
            raise
        log.warning(f"{error}. Name a place for the lens with --camera-out")
    else:
        log.info(f"wrote the lens to {path}. TOOL holds only together with it")
    return result


def _free_name(text: str) -> Path:
    names = chain(["camera.yaml"], (f"camera-{number}.yaml" for number in count(2)))
    return next(
        path
        for path in map(Path, names)
        if not os.path.lexists(path)
        or (path.is_file() and read_bytes(path, opening=2 * len(text)) == text.encode())
    )
