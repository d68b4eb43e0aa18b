"""Finds a target's points in a grey image, to a fraction of a pixel."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

import cv2
import numpy as np

from calib_ros.geometry import se3
from calib_ros.geometry.se3 import Array
from calib_ros.vision.markers import find_markers
from calib_ros.vision.targets import Target

Finder = Callable[[Array, Target], Array | None]
_FEWEST_CORNERS = 6
_SQUARE = np.array([(-1, -1), (1, -1), (1, 1), (-1, 1)]) / 2


def detect(grey: Array, target: Target, *, quick: bool = False) -> Array | None:
    """The pixel of each of ``target.points``, NaN where hidden; or None if it is not in view.

    Several settings are tried in turn, which takes far longer where there is no target. A
    ``quick`` search tries only the first, and loses small, dark and blurred boards.
    """
    for finder in _FINDERS[target.kind][: 1 if quick else None]:
        # That is OpenCV's way of saying that an image is too small, or a pattern degenerate.
        with suppress(cv2.error):
            if (corners := finder(grey, target)) is not None:
                return corners
    return None


def _sharpened(grey: Array, corners: Array, reach: float) -> Array:
    half = int(np.clip(reach, 2, 10))
    criteria = (cv2.TERM_CRITERIA_EPS | cv2.TERM_CRITERIA_COUNT, 40, 0.001)
    start = corners.astype(np.float32).reshape(-1, 1, 2)
    return (
        cv2.cornerSubPix(grey, start, (half, half), (-1, -1), criteria).reshape(-1, 2).astype(float)
    )


def _brightness(grey: Array, pixels: Array) -> Array:
    x, y = (np.asarray(pixels[..., k], np.float32).reshape(1, -1) for k in (0, 1))
    return (
        cv2.remap(grey, x, y, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)
        .reshape(pixels.shape[:-1])
        .astype(float)
    )


def _front_on(grid: Array) -> Array:
    """The grid (rows, columns, 2) in an order that shows the board from its front."""
    along, down = grid[0, -1] - grid[0, 0], grid[-1, 0] - grid[0, 0]
    return grid if along[0] * down[1] > along[1] * down[0] else grid[:, ::-1]


def _chessboard(
    search: Callable[..., Any], flags: int, grey: Array, target: Target
) -> Array | None:
    found, corners = search(grey, (target.columns, target.rows), flags=flags)
    if not found:
        return None
    grid = _front_on(corners.reshape(target.rows, target.columns, 2))
    spacing = min(se3.norm(np.diff(grid, axis=axis)).min() for axis in (0, 1))
    squares = _brightness(grey, (grid[:-1, :-1] + grid[1:, 1:]) / 2)
    first_colour = np.indices(squares.shape).sum(axis=0) % 2 == 0
    if len(target.symmetries) == 1 and squares[first_colour].mean() > squares[~first_colour].mean():
        grid = grid[::-1, ::-1]  # The square at the origin is black.
    pixels = grid.reshape(-1, 2).astype(float)
    # The search by saddles has placed them already, and better on a board that needs it.
    return (
        pixels if search is cv2.findChessboardCornersSB else _sharpened(grey, pixels, spacing / 3)
    )


def mapped(homography: Array, points: Array) -> Array:
    return cv2.perspectiveTransform(points.reshape(-1, 1, 2).astype(float), homography).reshape(
        points.shape
    )


def _charuco(small: bool, grey: Array, target: Target) -> Array | None:
    """Each corner is placed from the markers around it, then sharpened. Both layouts are tried."""
    seen, best = find_markers(grey, target.dictionary, small=small), None
    for legacy in (False, True):
        squares = target.marker_squares(legacy)
        ids = [k for k in seen if k < len(squares)]
        if len(ids) < 3:
            continue
        board = (squares[ids, None] + 0.5) * target.size + _SQUARE * target.marker_size
        pixels = np.array([seen[k] for k in ids])
        whole = cv2.findHomography(board.reshape(-1, 2), pixels.reshape(-1, 2), cv2.LMEDS)[0]
        if whole is not None:
            diagonals = se3.norm(pixels[:, 0] - pixels[:, 2])
            misses = se3.norm(mapped(whole, board) - pixels).mean(axis=1) / diagonals
            if best is None or misses.mean() < best[0]:
                best = (misses.mean(), board[misses < 0.3], pixels[misses < 0.3])
    if best is None or len(best[1]) < 3:
        return None

    _, board, pixels = best
    corners = np.full((len(target.points), 2), np.nan)
    margin = (target.size - target.marker_size) / 2
    for index, point in enumerate(target.points[:, :2]):
        gaps = se3.norm(board.mean(axis=1) - point) / target.size
        if (gaps < 1).sum() == 2:  # A corner between two found markers is not hidden.
            local = cv2.findHomography(
                board[gaps < 2].reshape(-1, 2), pixels[gaps < 2].reshape(-1, 2)
            )[0]
            guess, *around = mapped(local, point + np.array([(0, 0), (margin, 0), (0, margin)]))
            reach = 0.8 * se3.norm(np.array(around) - guess).min()
            sharp = _sharpened(grey, guess[None], reach)[0]
            corners[index] = sharp if se3.norm(sharp - guess) < max(reach, 1.5) else np.nan
    found = target.points[~np.isnan(corners[:, 0]), :2]
    enough = (
        len(found) >= _FEWEST_CORNERS and np.linalg.matrix_rank(found - found[0], tol=1e-9) == 2
    )
    return corners if enough else None


def _blob_finder(largest_area: float | None) -> Any:
    """For small circles too, and up to that area; or else with OpenCV's own settings."""
    parameters = cv2.SimpleBlobDetector_Params()
    if largest_area:
        parameters.minArea, parameters.maxArea = 12, max(largest_area, 13)
        parameters.minDistBetweenBlobs = 4
    return cv2.SimpleBlobDetector_create(parameters)


def find_blobs(grey: Array) -> list[Any]:
    """OpenCV's key points of whatever could be a grid's circle."""
    return list(_blob_finder(grey.size / _FEWEST_CORNERS**2).detect(grey))


def _light_circles(grey: Array, target: Target) -> Array | None:
    return _circles(True, 255 - grey, target)


def _circles(any_size: bool, grey: Array, target: Target) -> Array | None:
    finder = _blob_finder(grey.size / len(target.points) if any_size else None)
    staggered = target.kind == "circles-staggered"
    layout = cv2.CALIB_CB_ASYMMETRIC_GRID if staggered else cv2.CALIB_CB_SYMMETRIC_GRID
    for flags in (layout, layout | cv2.CALIB_CB_CLUSTERING):
        found, centres = cv2.findCirclesGrid(
            grey, (target.columns, target.rows), flags=flags, blobDetector=finder
        )
        if not found:
            continue
        grid = centres.reshape(target.rows, target.columns, 2).astype(float)
        pixels = (grid if staggered else _front_on(grid)).reshape(-1, 2)
        homography = cv2.findHomography(target.points[:, :2], pixels)[0]
        if (
            homography is None
            or se3.norm(mapped(homography, target.points[:, :2]) - pixels).max()
            > np.median(se3.norm(np.diff(grid, axis=0))) / 2
        ):
            continue
        if target.kind != "circles-dot":
            return pixels
        # The large dot is the origin: of the corners that could be, it has the most dark around it.
        patch = np.stack(np.meshgrid(*[np.linspace(-0.45, 0.45, 15)] * 2), axis=-1) * target.size
        shades = [
            _brightness(grey, mapped(homography, target.points[order[0], :2] + patch))
            for _, order in target.turns
        ]
        dark = [(shade < (shade.min() + shade.max()) / 2).mean() for shade in shades]
        if max(dark) > 1.2 * sorted(dark)[-2]:
            return pixels[target.turns[int(np.argmax(dark))][1]]
    return None


def _marker(small: bool, grey: Array, target: Target) -> Array | None:
    """The corners are where lines fitted to the four outer edges meet."""
    quad = find_markers(grey, target.dictionary, small=small).get(target.marker_id)
    if quad is None:
        return None
    lines = []
    for start, end in zip(quad, np.roll(quad, -1, axis=0), strict=True):
        length = float(se3.norm(end - start))
        outward = np.array([end[1] - start[1], start[0] - end[0]]) / length
        spots = start + np.linspace(0.15, 0.85, 24)[:, None] * (end - start)
        steps = np.linspace(-1, 1, 25) * np.clip(length / 14, 1.5, 4)
        rise = (
            np.maximum(np.diff(_brightness(grey, spots[:, None] + steps[:, None] * outward)), 0)
            ** 2
            + 1e-9
        )
        edge = spots + (rise @ (steps[1:] + steps[:-1]) / 2 / rise.sum(axis=1))[:, None] * outward
        normal = np.linalg.svd(edge - edge.mean(axis=0))[2][1]
        lines.append([*normal, -normal @ edge.mean(axis=0)])
    meetings = np.cross(np.roll(lines, 1, axis=0), lines)
    return meetings[:, :2] / meetings[:, 2:]


_ADAPTIVE, _NORMALIZE = cv2.CALIB_CB_ADAPTIVE_THRESH, cv2.CALIB_CB_NORMALIZE_IMAGE
_BY_SQUARES = partial(_chessboard, cv2.findChessboardCorners)
_BY_SADDLES = partial(_chessboard, cv2.findChessboardCornersSB)
_CIRCLES: list[Finder] = [partial(_circles, True), partial(_circles, False), _light_circles]
_MARKERS: list[Finder] = [partial(_marker, True), partial(_marker, False)]
# For each kind the quickest comes first, and OpenCV's own settings are among the rest.
_FINDERS: dict[str, Sequence[Finder]] = {
    "chessboard": [
        partial(_BY_SQUARES, _ADAPTIVE | _NORMALIZE | cv2.CALIB_CB_FAST_CHECK),
        partial(_BY_SQUARES, _ADAPTIVE | _NORMALIZE),
        partial(_BY_SQUARES, _ADAPTIVE),
        partial(_BY_SADDLES, 0),
        partial(_BY_SADDLES, _NORMALIZE | cv2.CALIB_CB_EXHAUSTIVE),
        partial(_BY_SQUARES, 0),
    ],
    "charuco": [partial(_charuco, True), partial(_charuco, False)],
    **dict.fromkeys(("circles", "circles-dot", "circles-staggered"), _CIRCLES),
    **dict.fromkeys(("aruco", "apriltag"), _MARKERS),
}
