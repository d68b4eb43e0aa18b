"""Finds a target's points in a grey image, to a fraction of a pixel."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

import cv2
import numpy as np

from calib_ros.geometry import se3
from calib_ros.geometry.se3 import Array
from calib_ros.vision.markers import find_markers
from calib_ros.vision.targets import Target

Finder = Callable[[Array, Target], Array | None]
_FEWEST_CORNERS, _FEWEST_MARKERS = 6, 3  # Of a ChArUco board.
_SQUARE = np.array([(-1, -1), (1, -1), (1, 1), (-1, 1)]) / 2
_SMALLEST_WINDOW, _LARGEST_WINDOW = 2, 10  # Pixels from a corner, in which it is sharpened.
_SUBPIXEL_CRITERIA = (cv2.TERM_CRITERIA_EPS | cv2.TERM_CRITERIA_COUNT, 40, 0.001)
MISPLACED = 0.3  # Of its diagonal: a marker this far from its place is not the board's.
_CLEAR_OF_MARKERS = 0.8  # The share of the white margin around a marker that a window may take.
_LEAST_DRIFT = 1.5  # Pixels that sharpening may always move a corner by.
_SMALLEST_BLOB, _BLOB_GAP = 12, 4  # Square pixels, and pixels.
_DOT_PATCH = np.linspace(-0.45, 0.45, 15)  # Of the spacing: around a circle, short of the next.
_DOT_MARGIN = 1.2  # Times any other corner's dark area that the large dot must have.
# Where a single marker's edge is looked at: along it as shares, and across it within a reach.
_ALONG_EDGE, _ACROSS_EDGE = np.linspace(0.15, 0.85, 24), np.linspace(-1, 1, 25)
_HALF_CELLS = 14  # Along a marker's side. The reach stays within its black border.
_LEAST_REACH, _MOST_REACH = 1.5, 4.0  # Pixels.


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
    """The corners (m, 2) to a fraction of a pixel, from the gradients within ``reach`` pixels."""
    half = int(np.clip(reach, _SMALLEST_WINDOW, _LARGEST_WINDOW))
    start = corners.astype(np.float32).reshape(-1, 1, 2)
    sharp = cv2.cornerSubPix(grey, start, (half, half), (-1, -1), _SUBPIXEL_CRITERIA)
    return sharp.reshape(-1, 2).astype(float)


def _brightness(grey: Array, pixels: Array) -> Array:
    """Interpolated at the pixels (..., 2)."""
    x, y = (np.asarray(pixels[..., k], np.float32).reshape(1, -1) for k in (0, 1))
    levels = cv2.remap(grey, x, y, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)
    return levels.reshape(pixels.shape[:-1]).astype(float)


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
    """The points (..., 2) through a 3x3 homography."""
    flat = points.reshape(-1, 1, 2).astype(float)
    return cv2.perspectiveTransform(flat, homography).reshape(points.shape)


class _Markers(NamedTuple):
    """The corners (k, 4, 2) of a board's markers on it and in the image, and their mean misfit."""

    on_board: Array
    pixels: Array
    misfit: float


def _in_layout(seen: dict[int, Array], target: Target, legacy: bool) -> _Markers | None:
    """Those of the markers that lie where this layout of the board has them."""
    squares = target.marker_squares(legacy)
    ids = [k for k in seen if k < len(squares)]
    if len(ids) < _FEWEST_MARKERS:
        return None
    board = (squares[ids, None] + 0.5) * target.size + _SQUARE * target.marker_size
    pixels = np.array([seen[k] for k in ids])
    whole = cv2.findHomography(board.reshape(-1, 2), pixels.reshape(-1, 2), cv2.LMEDS)[0]
    if whole is None:
        return None
    diagonals = se3.norm(pixels[:, 0] - pixels[:, 2])
    misses = se3.norm(mapped(whole, board) - pixels).mean(axis=1) / diagonals
    placed = misses < MISPLACED
    return _Markers(board[placed], pixels[placed], float(misses.mean()))


def _charuco(small: bool, grey: Array, target: Target) -> Array | None:
    """Each corner is placed from the markers around it, then sharpened. Both layouts are tried."""
    seen = find_markers(grey, target.dictionary, small=small)
    layouts = filter(None, (_in_layout(seen, target, legacy) for legacy in (False, True)))
    best = min(layouts, key=lambda markers: markers.misfit, default=None)
    if best is None or len(best.pixels) < _FEWEST_MARKERS:
        return None

    board, pixels = best.on_board, best.pixels
    corners = np.full((len(target.points), 2), np.nan)
    margin = (target.size - target.marker_size) / 2
    for index, point in enumerate(target.points[:, :2]):
        gaps = se3.norm(board.mean(axis=1) - point) / target.size
        if (gaps < 1).sum() == 2:  # A corner between two found markers is not hidden.
            local = cv2.findHomography(
                board[gaps < 2].reshape(-1, 2), pixels[gaps < 2].reshape(-1, 2)
            )[0]
            guess, *around = mapped(local, point + np.array([(0, 0), (margin, 0), (0, margin)]))
            reach = _CLEAR_OF_MARKERS * se3.norm(np.array(around) - guess).min()
            sharp = _sharpened(grey, guess[None], reach)[0]
            if se3.norm(sharp - guess) < max(reach, _LEAST_DRIFT):
                corners[index] = sharp
    found = target.points[~np.isnan(corners[:, 0]), :2]
    enough = (
        len(found) >= _FEWEST_CORNERS and np.linalg.matrix_rank(found - found[0], tol=1e-9) == 2
    )
    return corners if enough else None


def _blob_finder(largest_area: float | None) -> Any:
    """For small circles too, and up to that area; or else with OpenCV's own settings."""
    parameters = cv2.SimpleBlobDetector_Params()
    if largest_area:
        parameters.minArea = _SMALLEST_BLOB
        parameters.maxArea = max(largest_area, _SMALLEST_BLOB + 1)
        parameters.minDistBetweenBlobs = _BLOB_GAP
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
        if homography is None:
            continue
        spacing = np.median(se3.norm(np.diff(grid, axis=0)))
        if se3.norm(mapped(homography, target.points[:, :2]) - pixels).max() > spacing / 2:
            continue  # The circles are in another order than the grid's.
        if target.kind != "circles-dot":
            return pixels
        if (order := _from_the_large_dot(grey, target, homography)) is not None:
            return pixels[order]
    return None


def _from_the_large_dot(grey: Array, target: Target, homography: Array) -> Array | None:
    """The order of the circles that starts at the corner with clearly the most dark around it."""
    patch = np.stack(np.meshgrid(_DOT_PATCH, _DOT_PATCH), axis=-1) * target.size
    orders = [order for _, order in target.turns]
    shades = [
        _brightness(grey, mapped(homography, target.points[order[0], :2] + patch))
        for order in orders
    ]
    dark = [(shade < (shade.min() + shade.max()) / 2).mean() for shade in shades]
    return orders[int(np.argmax(dark))] if max(dark) > _DOT_MARGIN * sorted(dark)[-2] else None


def _marker(small: bool, grey: Array, target: Target) -> Array | None:
    """The corners are where lines fitted to the four outer edges meet."""
    quad = find_markers(grey, target.dictionary, small=small).get(target.marker_id)
    if quad is None:
        return None
    ends = np.roll(quad, -1, axis=0)
    lines = np.array([_edge_line(grey, start, end) for start, end in zip(quad, ends, strict=True)])
    meetings = np.cross(np.roll(lines, 1, axis=0), lines)
    return meetings[:, :2] / meetings[:, 2:]


def _edge_line(grey: Array, start: Array, end: Array) -> Array:
    """(a, b, c) with a x + b y + c = 0, along which the image turns from dark to light outwards."""
    length = float(se3.norm(end - start))
    outward = np.array([end[1] - start[1], start[0] - end[0]]) / length
    spots = start + _ALONG_EDGE[:, None] * (end - start)
    steps = _ACROSS_EDGE * np.clip(length / _HALF_CELLS, _LEAST_REACH, _MOST_REACH)
    rise = np.diff(_brightness(grey, spots[:, None] + steps[:, None] * outward))
    weights = np.maximum(rise, 0) ** 2 + 1e-9  # A flat profile leaves its spot where it is.
    offsets = weights @ (steps[1:] + steps[:-1]) / 2 / weights.sum(axis=1)
    edge = spots + offsets[:, None] * outward
    normal = np.linalg.svd(edge - edge.mean(axis=0))[2][1]
    return np.r_[normal, -normal @ edge.mean(axis=0)]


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
