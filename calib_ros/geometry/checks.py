"""Input is checked here, once, at the boundary. Inner code trusts its arrays."""

from collections.abc import Collection, Mapping, Sized
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from calib_ros.errors import CalibrationError
from calib_ros.geometry import se3
from calib_ros.geometry.se3 import Array

MAX_SAMPLES = 100_000
LARGEST_NUMBER = 1e9
# Wide enough for values rounded to two decimals, too narrow for anything that is not a rotation.
_ROTATION_TOLERANCE = 0.03
_EXACT = 1e-14  # A rotation that is orthonormal to this is left as it is.
_LAST_ROW_TOLERANCE = 1e-6
_COVARIANCE_TOLERANCE = 1e-3  # Of the largest entry, as when it was printed with four digits.
_NEWTON_STEPS = 4  # Each doubles the digits, from _ROTATION_TOLERANCE to a float's own.
_I4 = np.eye(4)


def refuse_rows(bad: Array | np.bool_, name: str, problem: str) -> None:
    """Raise for the first row that is marked bad."""
    if bad.any():
        raise CalibrationError(f"{name}[{int(bad.argmax())}] {problem}")


def as_numbers(values: ArrayLike, name: str) -> Array:
    """A float64 array with a first axis of allowed length, and anything in it."""
    if isinstance(values, Sized) and np.iterable(values) and len(values) > MAX_SAMPLES:
        raise CalibrationError(f"{name} has {len(values)} rows; the limit is {MAX_SAMPLES}")
    try:
        if np.iscomplexobj(array := np.asarray(values)):
            raise TypeError
        array = array.astype(float)
    except (TypeError, ValueError, OverflowError):
        raise CalibrationError(f"{name} must hold real numbers, in rows of equal size") from None
    if array.ndim == 0:
        raise CalibrationError(f"{name} must be an array, not {values!r}")
    return array


def as_rows(values: ArrayLike, name: str, shape: tuple[int, ...]) -> Array:
    """A finite float64 array of shape (n, *shape)."""
    array = as_numbers(values, name)
    if len(array) == 0:
        return np.empty((0, *shape))
    if array.shape[1:] != shape:
        wanted = ", ".join(["n", *map(str, shape)])
        raise CalibrationError(f"{name} must have the shape ({wanted}), not {array.shape}")
    if not abs(array).max(initial=0.0) <= LARGEST_NUMBER:
        flat = array.reshape(len(array), -1)
        refuse_rows(~np.isfinite(flat).all(axis=1), name, "holds NaN or infinity")
        refuse_rows((abs(flat) > LARGEST_NUMBER).any(axis=1), name, "holds a number beyond 1e9")
    return array


def as_poses(values: ArrayLike, name: str) -> Array:
    """An (n, 4, 4) stack of rigid transforms, with rounding taken out of the rotations."""
    poses = as_rows(values, name, (4, 4))
    R = poses[:, :3, :3]
    tails, strains = abs(poses[:, 3] - _I4[3]), abs(se3.transpose(R) @ R - _I4[:3, :3])
    rounded = tails.any() or strains.max(initial=0.0) > _EXACT
    if rounded:
        refuse_rows(
            tails.max(axis=1) > _LAST_ROW_TOLERANCE,
            name,
            "does not end in the row 0 0 0 1; is the matrix transposed?",
        )
        refuse_rows(
            strains.max(axis=(1, 2)) > _ROTATION_TOLERANCE,
            name,
            "is not a rigid transform: its rotation part is scaled or sheared",
        )
    refuse_rows(np.linalg.det(R) < 0, name, "is a mirror image: one of its frames is left-handed")
    if not rounded:
        return poses
    for _ in range(_NEWTON_STEPS):  # Newton's iteration to the nearest rotation.
        R = R @ (1.5 * np.eye(3) - 0.5 * se3.transpose(R) @ R)
    return se3.pose(R, poses[:, :3, 3])


def is_orthonormal(matrices: Array) -> Array:
    """Whether each 3x3 matrix turns or mirrors, but for rounding. Any numbers may be in them."""
    too_large = 2.0  # For a rotation's entry. It stands in for NaN and for what would overflow.
    bounded = np.nan_to_num(matrices.astype(float), nan=too_large).clip(-too_large, too_large)
    strains = abs(se3.transpose(bounded) @ bounded - _I4[:3, :3])
    return strains.max(axis=(1, 2)) <= _ROTATION_TOLERANCE


def is_unit_quaternion(xyzw: Array) -> Array:
    """Whether each quaternion has length one, but for rounding."""
    return abs(se3.norm(xyzw) - 1) <= _ROTATION_TOLERANCE


def poses_from_vectors(values: ArrayLike, name: str) -> Array:
    """An (n, 4, 4) stack from rows of x, y, z, qx, qy, qz, qw."""
    rows = as_rows(values, name, (7,))
    refuse_rows(~is_unit_quaternion(rows[:, 3:]), name, "has a quaternion whose length is not 1")
    return se3.from_vector(rows)


def pose_from_vector(values: Any, name: str) -> Array:
    """One pose from x, y, z, qx, qy, qz, qw."""
    return poses_from_vectors([values], name)[0]


def as_covariances(values: ArrayLike, name: str, size: int) -> Array:
    """An (n, size, size) stack of symmetric matrices with no negative variance."""
    matrices = as_rows(values, name, (size, size))
    tolerance = _COVARIANCE_TOLERANCE * abs(matrices).max(axis=(1, 2))
    lopsided = abs(matrices - se3.transpose(matrices)).max(axis=(1, 2)) > tolerance
    refuse_rows(lopsided, name, "is not symmetric")
    negative = np.linalg.eigvalsh(matrices)[:, 0] < -tolerance
    refuse_rows(negative, name, "is not a covariance: it has a negative variance")
    return matrices


def same_length(**arrays: Sized) -> None:
    """Raise unless all the named arrays have equally many rows."""
    if len({len(array) for array in arrays.values()}) > 1:
        counts = ", ".join(f"{name} has {len(array)}" for name, array in arrays.items())
        raise CalibrationError(f"the lengths must match, one row for each sample: {counts}")


def one_of(value: object, name: str, choices: Collection[str]) -> str:
    """The value, if it is among the choices."""
    if not isinstance(value, str) or value not in choices:
        raise CalibrationError(f"{name} must be one of {', '.join(choices)}; got {value!r}")
    return value


def as_number(value: object, name: str, *, positive: bool = False) -> float:
    """One finite number."""
    try:
        number = float(value)  # type: ignore[arg-type]
    except (TypeError, ValueError, OverflowError):
        raise CalibrationError(f"{name} must be a number; got {value!r}") from None
    if not abs(number) <= LARGEST_NUMBER or (positive and number < 1 / LARGEST_NUMBER):
        wanted = "a positive number" if positive else "a finite number"
        raise CalibrationError(f"{name} must be {wanted}; got {value!r}")
    return number


def as_texts(values: object, name: str) -> list[str]:
    """A list of words; one bare word counts as a list of one."""
    if isinstance(values, np.ndarray):  # Whose items are slow to read one by one.
        values = values.tolist()
    items = [values] if isinstance(values, str) else values
    if not isinstance(items, Collection) or not all(isinstance(item, str) for item in items):
        raise CalibrationError(f"{name} must be a list of texts")
    return [str(item) for item in items]


def frame_names(arguments: Mapping[str, object]) -> None:
    """Raise unless the arguments named ``*_frame`` are texts."""
    for name, value in arguments.items():
        if name.endswith("_frame") and not (
            isinstance(value, str) and value.isprintable() and value
        ):
            raise CalibrationError(f"{name} must be a frame's name; got {value!r}")


def as_optional(value: object, name: str, *, positive: bool = False) -> float | None:
    """One finite number, or None."""
    return None if value is None else as_number(value, name, positive=positive)


def as_labels(values: object, name: str, count: int, default: str = "") -> list[str]:
    """One text for each of ``count`` rows. One bare text, or none, stands for all of them."""
    if values is None or isinstance(values, str):
        return [values or default] * count
    labels = [label.strip() or default for label in as_texts(values, name)]
    if len(labels) not in (0, count):
        raise CalibrationError(
            f"{name} must have one entry for each of the {count} rows, not {len(labels)}"
        )
    return labels or [default] * count


def as_choices(
    values: object, name: str, count: int, default: str, choices: Collection[str]
) -> list[str]:
    """Labels that must each be one of the lower-case choices, in whatever case they are typed."""
    labels = as_labels(values, name, count, default)
    return [one_of(label.lower(), f"{name}[{row}]", choices) for row, label in enumerate(labels)]


def as_poses_or_points(values: ArrayLike, name: str) -> Array:
    """An (n, 4, 4) stack, or (n, 3) positions if that is what was given."""
    array = as_numbers(values, name)
    return as_rows(array, name, (3,)) if array.shape[1:] == (3,) else as_poses(array, name)


def as_frames(values: ArrayLike, name: str) -> Array:
    """An (n, 4, 4) stack, in which bare positions have their parent's axes."""
    array = as_poses_or_points(values, name)
    return se3.pose(None, array) if array.ndim == 2 else array
