"""Points (m, 3), in metres, from PointCloud2, LaserScan and depth images. A hole is NaN.

Messages are read by their fields alone, so that rclpy's and a bag reader's both serve.
"""

import struct
from functools import lru_cache
from typing import Any

import numpy as np

from calib_ros.errors import CalibrationError
from calib_ros.geometry.notations import MILLIMETRE
from calib_ros.geometry.se3 import Array
from calib_ros.solvers.clouds.points import refuse_too_many
from calib_ros.vision.camera import Camera

# PointField's datatypes, from INT8 = 1 to FLOAT64 = 8.
_FIELD_TYPES = dict(enumerate(("i1", "u1", "i2", "u2", "i4", "u4", "f4", "f8"), 1))
_DEPTH_TYPES = {"16uc1": "u2", "mono16": "u2", "32fc1": "f4", "64fc1": "f8"}
_SATURATED = 2**16 - 1
# What precedes a compressedDepth's PNG: its format, and A and B in depth = A / (value − B).
_DEPTH_HEADER = struct.Struct("<iff")
_KNOTS = 49  # Along each side of an image: the pixels whose rays are undistorted exactly.


def _bytes(data: Any) -> Array:
    return np.frombuffer(bytes(data) if isinstance(data, list) else memoryview(data), np.uint8)


def cloud_points(cloud: Any) -> Array:
    """From a PointCloud2. Points and rows may be padded, and ``is_dense`` is not believed."""
    height, width, step = int(cloud.height), int(cloud.width), int(cloud.point_step)
    refuse_too_many(height * width, "the PointCloud2")
    if height * width == 0:
        return np.empty((0, 3))
    fields, data = {field.name.lower(): field for field in cloud.fields}, _bytes(cloud.data)
    if not set("xyz") <= set(fields):
        raise CalibrationError(
            f"a PointCloud2 needs the fields x, y and z; this one has: {', '.join(fields) or 'none'}"
        )
    # Some drivers leave row_step at zero, or at the step of one point.
    row_step = max(int(cloud.row_step), width * step)
    if len(data) < (height - 1) * row_step + width * step:
        raise CalibrationError(
            f"a PointCloud2 of {width} x {height} points, with point_step {step} and row_step "
            f"{cloud.row_step}, has only {len(data)} bytes"
        )
    columns = []
    for name in "xyz":
        datatype, offset = int(fields[name].datatype), int(fields[name].offset)
        if datatype not in _FIELD_TYPES:
            raise CalibrationError(
                f"a PointCloud2's field {name} has the unknown datatype {datatype}"
            )
        kind = np.dtype((">" if cloud.is_bigendian else "<") + _FIELD_TYPES[datatype])
        if offset + kind.itemsize > step:
            raise CalibrationError(
                f"a PointCloud2's field {name}, at offset {offset}, does not fit its point_step {step}"
            )
        columns.append(
            np.ndarray((height, width), kind, data.data, offset, (row_step, step)).ravel()
        )
    return as_points(columns)


def as_points(columns: list[Array]) -> Array:
    """Three columns of any type, as floats that hold them."""
    with np.errstate(invalid="ignore"):  # Padding that was never written may hold signalling NaN.
        return np.stack(columns, axis=1).astype(np.result_type(np.float32, *columns))


def scan_points(scan: Any) -> Array:
    """From a LaserScan: in the x-y plane, with angles counted from x about z."""
    refuse_too_many(len(scan.ranges), "the LaserScan")
    ranges = np.array(scan.ranges, dtype=float)
    first, step = float(scan.angle_min), float(scan.angle_increment)
    if not np.isfinite([first, step]).all() or (step == 0 and len(ranges) > 1):
        raise CalibrationError(
            f"a LaserScan has angle_min {first} and angle_increment {step}, which give no directions"
        )
    # A driver that sets no limits leaves both at zero.
    longest = scan.range_max if scan.range_max > 0 else np.inf
    is_measured = (
        np.isfinite(ranges) & (ranges > 0) & (ranges >= scan.range_min) & (ranges <= longest)
    )
    angles = first + step * np.arange(len(ranges))
    rays = np.c_[np.cos(angles), np.sin(angles), np.zeros(len(ranges))]
    return rays * np.where(is_measured, ranges, np.nan)[:, None]


def holds_depths(image: Any) -> bool:
    """By the encoding of an Image, or the format of a CompressedImage. An infrared one is mono16."""
    encoding = image.format if hasattr(image, "format") else image.encoding
    return encoding.lower().startswith(("16uc1", "32fc1", "64fc1"))


def image_depths(image: Any) -> Array:
    """Metres (height, width) from an Image, or from a CompressedImage of compressedDepth."""
    if hasattr(image, "format"):
        return _decompressed(image)
    kind = _DEPTH_TYPES.get(image.encoding.lower())
    if kind is None:
        raise CalibrationError(
            f"an image of encoding {image.encoding!r} holds no depths; those are 16UC1, in "
            "millimetres, or 32FC1, in metres"
        )
    height, width, step = int(image.height), int(image.width), int(image.step)
    refuse_too_many(height * width, "the depth image")
    pixel, data = np.dtype((">" if image.is_bigendian else "<") + kind), _bytes(image.data)
    if min(height, width) < 1 or step < width * pixel.itemsize or len(data) < height * step:
        raise CalibrationError(
            f"an image of {width} x {height} {image.encoding} with step {step} has {len(data)} bytes"
        )
    return in_metres(np.ndarray((height, width), pixel, data.data, 0, (step, pixel.itemsize)))


def in_metres(depths: Array, unit: float | None = None) -> Array:
    """By default whole numbers are millimetres, and others metres. Zero and 65535 are holes."""
    is_whole = depths.dtype.kind in "iu"
    with np.errstate(invalid="ignore"):
        is_hole = ~np.isfinite(depths) | (depths <= 0) | (is_whole & (depths == _SATURATED))
        scaled = depths.astype(float) * (unit or (MILLIMETRE if is_whole else 1.0))
    return np.where(is_hole, np.nan, scaled)


def decode_depths(data: Array, source: str) -> Array:
    """The numbers in a PNG or a TIFF of depths."""
    import cv2

    try:
        image = cv2.imdecode(data, cv2.IMREAD_UNCHANGED)
    except cv2.error:
        image = None
    if image is None:
        raise CalibrationError(f"{source} is no image that OpenCV can decode")
    if image.ndim != 2 or image.dtype.itemsize < 2:
        raise CalibrationError(
            f"{source} is a picture, and holds no depths: those have one channel of 16 bits or more"
        )
    refuse_too_many(image.size, source)
    return image


def _decompressed(image: Any) -> Array:
    data, form = _bytes(image.data), image.format.lower()
    source = f"a compressed image of format {image.format!r}"
    if "rvl" in form:
        raise CalibrationError(f"{source} cannot be read: record the raw depth image, or use png")
    if "compresseddepth" not in form or len(data) < _DEPTH_HEADER.size:
        return in_metres(decode_depths(data, source))
    values = decode_depths(data[_DEPTH_HEADER.size :], source)
    if not form.startswith("32f"):
        return in_metres(values)
    _, factor, shift = _DEPTH_HEADER.unpack(data[: _DEPTH_HEADER.size].tobytes())
    with np.errstate(divide="ignore", invalid="ignore"):
        return in_metres(np.where(values > 0, factor / (values.astype(float) - shift), np.nan))


def depth_points(depths: Array, camera: Camera) -> Array:
    """From depths along the optical axis (height, width), in the optical frame."""
    height, width = depths.shape
    camera.check_size((width, height), "depth image")
    lens = tuple(camera.intrinsics), tuple(camera.distortion), camera.distortion_model
    return (_rays(*lens, width, height) * depths[..., None]).reshape(-1, 3).astype(np.float32)


@lru_cache(maxsize=1)
def _rays(
    intrinsics: tuple[float, ...],
    distortion: tuple[float, ...],
    model: str,
    width: int,
    height: int,
) -> Array:
    """Each pixel's, at a depth of one: (height, width, 3)."""
    fx, fy, cx, cy = intrinsics
    rows, columns = np.arange(height), np.arange(width)
    across = [(columns[None] - cx) / fx, (rows[:, None] - cy) / fy]
    if any(distortion) or model == "equidistant":
        from scipy.interpolate import RectBivariateSpline

        v, u = np.linspace(0, height, _KNOTS), np.linspace(0, width, _KNOTS)
        camera = Camera(np.array(intrinsics), np.array(distortion), model)
        knots = camera.rays(np.stack(np.meshgrid(u, v), axis=2).reshape(-1, 2))
        across = [
            RectBivariateSpline(v, u, knots[:, axis].reshape(_KNOTS, _KNOTS))(rows, columns)
            for axis in (0, 1)
        ]
    return np.stack(np.broadcast_arrays(*across, 1.0), axis=2)
