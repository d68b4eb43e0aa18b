"""What an image shows, where the target that was asked for is not found in it."""

from contextlib import suppress
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import cv2
import numpy as np

from calib_ros.estimation.words import listing
from calib_ros.geometry import se3
from calib_ros.geometry.se3 import Array
from calib_ros.vision.detect import MISPLACED, detect, find_blobs, mapped
from calib_ros.vision.markers import find_markers
from calib_ros.vision.targets import DICTIONARIES, Target

# A smaller dictionary is the start of the largest with as many bits.
_FAMILIES = [name for name in DICTIONARIES if name.endswith("_1000") or "X" not in name]
_FEWEST_ON_A_BOARD = 5
_AS_ASKED = "the target itself"
_MOST_COLUMNS = 40
_CELLS_OF_A_MARKER = 20  # Corners that OpenCV may find among a marker's cells.
_WIDEST = 1280  # Pixels. Larger images are shrunk to count a chessboard's corners.
_FEWEST_CIRCLES, _MOST_CIRCLES = 12, 400
_MOST_IN_A_ROW, _MOST_GRIDS = 24, 8  # Of circles; and the grids that are tried.
_SAME_BLOB = 0.7  # The logarithm of a ratio of diameters: within a factor of two.
_STRAY_BLOBS, _LOST_BLOBS = 3, 1
_MOSTLY = 0.7  # The share of the markers that a layout must explain.
_SLACK = 0.1  # Of a square, in a marker's side or in its slant.


def survey(grey: Array, asked: Target) -> str:
    """Another target than the one asked for, in words and with its SPEC; or nothing."""
    with suppress(cv2.error):
        markers = {name: find_markers(grey, name) for name in _FAMILIES}
        # Few bits match by chance, so of equal counts the larger markers win.
        family = max(markers, key=lambda name: sum(map(_side, markers[name].values())))
        seen = markers[family]
        if len(seen) >= _FEWEST_ON_A_BOARD:
            board = _charuco(seen, family, asked)
        else:
            board = _chessboard(grey, asked, bool(seen)) or _circles(grey, asked)
        if board is None:
            return _markers(seen, family, asked)
        return "" if board == _AS_ASKED else board
    return ""


def _side(quad: Array) -> float:
    return float(se3.norm(quad[0] - quad[2]))


def _smallest(family: str, largest_id: int) -> str:
    bits = family.removesuffix("1000")
    fitting = (
        name for name, count in DICTIONARIES.items() if name.startswith(bits) and count > largest_id
    )
    return next(fitting, family)


def _is_of(dictionary: str, family: str) -> bool:
    return dictionary.startswith(family.removesuffix("1000"))


def _length(metres: float) -> str:
    return f"{1000 * metres:.4g}mm"


def _markers(seen: dict[int, Array], family: str, asked: Target) -> str:
    if not seen:
        return ""
    ids, name = sorted(seen), _smallest(family, max(seen))
    largest = max(ids, key=lambda k: _side(seen[k]))
    if asked.is_marker and asked.marker_id in seen and _is_of(asked.dictionary, family):
        return ""
    kind = (
        f"apriltag:{name.removeprefix('APRILTAG_').lower()}" if "APRIL" in name else f"aruco:{name}"
    )
    side = _length(asked.size) if asked.is_marker else "SIDE"
    many = "s" if len(ids) > 1 else ""
    return (
        f"the marker{many} with the id{many} {listing(ids)} of the dictionary {name}. "
        f"Try --target {kind}:{largest}:{side}"
    )


class _Layout(NamedTuple):
    """A ChArUco board that explains so many ``markers``. Their side is ``ratio`` of a square."""

    markers: int
    columns: int
    rows: int
    ratio: float
    largest_id: int


def _layout(seen: dict[int, Array], columns: int, is_legacy: bool) -> _Layout | None:
    """The board of so many columns, if it puts most markers where they are, and upright."""
    ids = np.array(sorted(seen))
    quads = np.array([seen[k] for k in ids])
    middles, diagonal = quads.mean(axis=1), np.median([_side(quad) for quad in quads])
    board = Target("", "charuco", 1.0, columns, 2 * (int(ids.max()) // columns + 2))
    squares = board.marker_squares(is_legacy)[ids].astype(float)
    homography = cv2.findHomography(squares, middles, cv2.LMEDS)[0]
    if homography is None:
        return None
    fits = se3.norm(mapped(homography, squares) - middles) < MISPLACED * diagonal
    if fits.sum() < max(_FEWEST_ON_A_BOARD, _MOSTLY * len(ids)):
        return None
    flat = mapped(np.linalg.pinv(homography), quads[fits])
    edges = np.roll(flat, -1, axis=1) - flat
    along, down = np.median(edges[:, 0], axis=0)  # Of the markers' top edges.
    if not abs(down) < _SLACK < along:
        return None
    rows, ratio = int(squares[fits, 1].max()) + 1, float(np.median(se3.norm(edges)))
    return _Layout(int(fits.sum()), columns, rows, ratio, int(ids[fits].max()))


def _charuco(seen: dict[int, Array], family: str, asked: Target) -> str | None:
    """The board whose layout explains the most markers, if any does."""
    options = product(range(3, _MOST_COLUMNS), (False, True))
    layouts = filter(None, (_layout(seen, columns, is_legacy) for columns, is_legacy in options))
    best = max(layouts, key=lambda layout: layout.markers, default=None)
    if best is None:
        return None
    columns, rows, ratio = best.columns, best.rows, best.ratio
    name = _smallest(family, max(best.largest_id, columns * rows // 2 - 1))
    if asked.is_marker:
        sizes = "SQUARE:MARKER"
    elif asked.kind == "charuco" and abs(asked.marker_size / asked.size - ratio) < _SLACK:
        if _is_of(asked.dictionary, family) and asked.columns == columns and asked.rows >= rows:
            return _AS_ASKED
        sizes = f"{_length(asked.size)}:{_length(asked.marker_size)}"
    else:
        sizes = f"{_length(asked.size)}:{_length(round(ratio * asked.size, 3))}"
    return (
        f"a ChArUco board of {columns} columns and at least {rows} rows of squares, with markers "
        f"of the dictionary {name} that are {ratio:.2f} of a square. Try --target "
        f"charuco:{columns}x{rows}:{sizes}:{name}"
    )


def _chessboard(grey: Array, asked: Target, has_markers: bool) -> str | None:
    """OpenCV grows a board from 3 x 3 corners. It sees one between circles too, so the
    search by squares must confirm it.
    """
    scale = min(1.0, _WIDEST / max(grey.shape))
    small = cv2.resize(grey, None, fx=scale, fy=scale, interpolation=cv2.INTER_AREA)
    flags = cv2.CALIB_CB_LARGER | cv2.CALIB_CB_NORMALIZE_IMAGE | cv2.CALIB_CB_EXHAUSTIVE
    found, _, meta = cv2.findChessboardCornersSBWithMeta(small, (3, 3), flags)
    grids = [sorted(meta.shape, reverse=True)] if found else []
    if not asked.is_marker and min(asked.columns, asked.rows) > 3:
        grids.append([asked.columns - 1, asked.rows - 1])
    for columns, rows in sorted(grids, key=np.prod, reverse=True):
        if asked.kind == "chessboard" and sorted([columns, rows]) == sorted(
            [asked.columns, asked.rows]
        ):
            return _AS_ASKED
        is_large = columns * rows > (_CELLS_OF_A_MARKER if has_markers else 9)
        if is_large and cv2.findChessboardCorners(small, (columns, rows))[0]:
            size = "SQUARE" if asked.is_marker else _length(asked.size)
            return (
                f"a chessboard of {columns} x {rows} inner corners. Try --target "
                f"chessboard:{columns}x{rows}:{size}"
            )
    return None


def _circles(grey: Array, asked: Target) -> str | None:
    """Grids are tried that have about as many circles as there are blobs of the usual size."""
    sizes = np.array([blob.size for blob in find_blobs(grey)])
    count = int((abs(np.log(sizes / np.median(sizes))) < _SAME_BLOB).sum()) if len(sizes) else 0
    if not _FEWEST_CIRCLES <= count <= _MOST_CIRCLES:
        return None
    grids = [
        (columns, rows)
        for columns, rows in product(range(3, _MOST_IN_A_ROW + 1), repeat=2)
        if count - _STRAY_BLOBS <= columns * rows <= count + _LOST_BLOBS
    ]
    grids.sort(key=lambda grid: (-np.prod(grid), np.ptp(grid)))  # The fullest, then the squarest.
    for kind, (columns, rows) in product(("circles", "circles-staggered"), grids[:_MOST_GRIDS]):
        other = replace(asked, kind=kind, columns=columns, rows=rows)
        if (kind != "circles" or columns >= rows) and detect(grey, other, quick=True) is not None:
            if (kind, columns, rows) == (asked.kind, asked.columns, asked.rows):
                return _AS_ASKED
            size = "SPACING" if asked.is_marker else _length(asked.size)
            return (
                f"a grid of {columns} x {rows} circles. Try --target {kind}:{columns}x{rows}:{size}"
            )
    return None
