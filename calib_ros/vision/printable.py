"""A target as shapes: for a PDF at true size, and for a picture."""

import cv2
import numpy as np

from calib_ros.geometry.se3 import Array
from calib_ros.vision.markers import marker_cells
from calib_ros.vision.targets import Target

_POINTS_PER_METRE = 72 / 0.0254
_CAPTION, _SMALLEST_PAGE, _RULER = 0.016, 0.14, 0.1  # Metres: a height, a width, a length.
_RADIUS, _STAGGERED_RADIUS = 0.22, 0.4  # Of the circles' spacing.
_LARGE_DOT = 1.6  # Times the other circles.
_CIRCLE_SIDES = 96
_WHITE, _BLACK = 235, 20
_OVERSAMPLING, _FRACTION_BITS = 4, 4
_WHOLE_CELLS = 12  # A square's side in a picture is a multiple of this many pixels.


def _box(x: float, y: float, side: float) -> Array:
    return np.array([(x, y), (x + side, y), (x + side, y + side), (x, y + side)])


def _marker(target: Target, marker_id: int, x: float, y: float, side: float) -> list[Array]:
    cells = marker_cells(target.dictionary, marker_id)
    step = side / len(cells)
    return [_box(x + column * step, y + row * step, step) for row, column in np.argwhere(cells)]


def shapes(target: Target, legacy: bool = False) -> list[Array]:
    """The black polygons, in metres, with x to the right and y down from the target's origin."""
    size = target.size
    if target.is_marker:
        return _marker(target, target.marker_id, -size / 2, -size / 2, size)
    if target.kind == "chessboard":
        squares = np.ndindex(target.columns + 1, target.rows + 1)
        return [_box((x - 1) * size, (y - 1) * size, size) for x, y in squares if (x + y) % 2 == 0]
    if target.kind == "charuco":
        white, inset = target.marker_squares(legacy).tolist(), (size - target.marker_size) / 2
        black = [
            _box(x * size, y * size, size)
            for x, y in np.ndindex(target.columns, target.rows)
            if [x, y] not in white
        ]
        return black + [
            cell
            for k, (x, y) in enumerate(white)
            for cell in _marker(target, k, x * size + inset, y * size + inset, target.marker_size)
        ]
    angles = np.linspace(0, 2 * np.pi, _CIRCLE_SIDES, endpoint=False)
    share = _STAGGERED_RADIUS if target.kind == "circles-staggered" else _RADIUS
    radii = np.full(len(target.points), share * size)
    if target.kind == "circles-dot":
        radii[0] *= _LARGE_DOT
    return list(
        target.points[:, None, :2] + radii[:, None, None] * np.c_[np.cos(angles), np.sin(angles)]
    )


def _extent(target: Target, polygons: list[Array]) -> tuple[Array, Array]:
    """The top left corner and the size, with the white margin that detectors need."""
    corners, margin = np.concatenate(polygons), target.size / (4 if target.is_marker else 1.5)
    return corners.min(axis=0) - margin, np.ptp(corners, axis=0) + 2 * margin


def pdf(target: Target) -> tuple[bytes, Array]:
    """A one-page PDF with a 100 mm line to check the print by, and the page's size in metres."""
    polygons = shapes(target)
    corner, size = _extent(target, polygons)
    page = np.array([max(size[0], _SMALLEST_PAGE), size[1] + _CAPTION])
    width, height = page * _POINTS_PER_METRE
    lines, origin = [], corner - ((page[0] - size[0]) / 2, 0)
    for polygon in polygons:
        outline = (polygon - origin) * (1, -1) * _POINTS_PER_METRE + (0, height)
        steps = [f"{x:.3f} {y:.3f} {'l' if k else 'm'}" for k, (x, y) in enumerate(outline)]
        lines.append(" ".join([*steps, "h"]))
    words = f"{target.spec}    Print at 100%: the line is 100 mm long."
    caption = words.encode("ascii", "replace").hex()
    lines += [
        "f",
        f"28 34 m {28 + _RULER * _POINTS_PER_METRE:.3f} 34 l S",
        f"BT /F 8 Tf 28 20 Td <{caption}> Tj ET",
    ]
    return _document("\n".join(lines), width, height), page


def _document(content: str, width: float, height: float) -> bytes:
    """A PDF file of one page with these drawing operators. Its size is in points."""
    objects = [
        "<< /Type /Catalog /Pages 2 0 R /ViewerPreferences << /PrintScaling /None >> >>",
        "<< /Type /Pages /Kids [3 0 R] /Count 1 >>",
        f"<< /Type /Page /Parent 2 0 R /MediaBox [0 0 {width:.3f} {height:.3f}] /Contents 4 0 R "
        "/Resources << /Font << /F << /Type /Font /Subtype /Type1 /BaseFont /Helvetica >> >> >> >>",
        f"<< /Length {len(content)} >>\nstream\n{content}\nendstream",
    ]
    text, table = "%PDF-1.6\n", "xref\n0 5\n0000000000 65535 f \n"
    for number, body in enumerate(objects, 1):
        table += f"{len(text):010d} 00000 n \n"
        text += f"{number} 0 obj\n{body}\nendobj\n"
    trailer = f"trailer\n<< /Size 5 /Root 1 0 R >>\nstartxref\n{len(text)}\n%%EOF\n"
    return (text + table + trailer).encode()


def picture(target: Target, legacy: bool = False, side: int = 900) -> tuple[Array, Array]:
    """A grey picture, and the 3x3 map from the target's x and y to its pixels."""
    polygons, fine = shapes(target, legacy), _OVERSAMPLING
    corner, size = _extent(target, polygons)
    # Squares begin and end on whole pixels, so that the picture has no rounding error of its own.
    square = _WHOLE_CELLS * max(round(side / size.max() * target.size / _WHOLE_CELLS), 1)
    scale = square / target.size
    width, height = np.ceil(size * scale).astype(int).tolist()
    canvas = np.full((fine * height, fine * width), _WHITE, np.uint8)
    for polygon in polygons:
        outline = (polygon - corner) * scale * fine - 0.5
        outline -= 0.25 * np.sign(outline - outline.mean(axis=0))  # OpenCV fills the rim too.
        fixed_point = (outline * 2**_FRACTION_BITS).round().astype(np.int32)
        cv2.fillConvexPoly(canvas, fixed_point, _BLACK, shift=_FRACTION_BITS)
    (left, top), down = -corner * scale - 0.5, -scale if target.is_marker else scale
    to_pixels = np.array([[scale, 0, left], [0, down, top], [0, 0, 1]])
    return cv2.resize(canvas, (width, height), interpolation=cv2.INTER_AREA), to_pixels
