"""Turn what a user typed into numbers and arrays, or raise an `InputError` that names it."""

from collections.abc import Collection
from numbers import Real
from typing import Any

import numpy as np

from hessframe.arrays import Floats, Mask
from hessframe.errors import InputError


def real_array(value: Any, name: str) -> Floats:
    """Return `value` as a float64 array of any shape. NaN is allowed; masked entries become NaN."""
    try:
        array = np.asarray(value)
        if array.dtype == object and all(isinstance(entry, Real) for entry in array.flat):
            array = array.astype(np.float64)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{name} must be an array of real numbers: {error}") from None
    if array.dtype.kind == "c":
        raise InputError(f"{name} must be real, not complex")
    if array.dtype.kind not in "biuf":
        raise InputError(f"{name} must hold real numbers, not {value!r:.60}")
    if hasattr(value, "filled") and np.ma.is_masked(value):
        return np.where(value.mask, np.nan, array.astype(np.float64))
    return array.astype(np.float64, copy=False)


def finite_array(value: Any, name: str, shape: tuple[int | None, ...]) -> Floats:
    """Return a finite float64 copy of `value` with the given shape, where None is any length."""
    array = real_array(value, name)
    if array.ndim != len(shape) or any(
        wanted not in (None, got) for wanted, got in zip(shape, array.shape, strict=True)
    ):
        wanted = f"have shape {shape}".replace("None", "m") if shape else "be one number"
        raise InputError(f"{name} must {wanted}, but has shape {array.shape}")
    if not np.isfinite(array).all():
        raise InputError(f"{name} must be finite, but holds {array[~np.isfinite(array)][0]}")
    return array.copy()


def point_of(value: Any, name: str) -> Floats:
    """Return `value` as a point with two or three finite coordinates."""
    return finite_array(value, name, (2,) if real_array(value, name).shape == (2,) else (3,))


def rows_of(value: Any, name: str) -> Floats:
    """Return `value` as finite points or vectors, of shape (m, 3) or (m, 2)."""
    planar = real_array(value, name).shape[1:] == (2,)
    return finite_array(value, name, (None, 2 if planar else 3))


def corners_of(lower: Any, upper: Any) -> tuple[Floats, Floats]:
    first, last = point_of(lower, "lower"), point_of(upper, "upper")
    require_same_dimension(lower=len(first), upper=len(last))
    require_ordered(first, last)
    return first, last


def require_same_dimension(**dimensions: int) -> None:
    """Raise an `InputError` unless two arguments' dimensions, given by name, are equal."""
    (first, own), (second, other) = dimensions.items()
    if own != other:
        raise InputError(f"{first} has {own} dimensions, but {second} has {other}")


def positive_number(value: Any, name: str) -> float:
    number = float(finite_array(value, name, ()))
    if number <= 0:
        raise InputError(f"{name} must be positive, not {number:g}")
    return number


def whole_number(value: Any, name: str, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Real):
        raise InputError(f"{name} must be a whole number, not {value!r:.80}")
    number = float(real_array(value, name))
    if not number.is_integer():
        raise InputError(f"{name} must be a whole number, not {value}")
    if number < least:
        raise InputError(f"{name} must be at least {least}, not {value}")
    return int(number)


def one_of(value: Any, name: str, options: Collection[str]) -> str:
    if not isinstance(value, str) or value not in options:
        raise InputError(f"{name} must be one of {', '.join(map(repr, options))}, not {value!r}")
    return value


def format_point(point: Floats) -> str:
    return "(" + ", ".join(f"{x:.6g}" for x in point) + ")"


def require(holds: Mask, points: Floats, rule: str, values: Floats | None = None) -> None:
    """Raise an `InputError`, "`rule`, but ...", at the first of `points` where `holds` is false."""
    if not holds.all():
        first = int(np.argmin(holds))
        found = "fails" if values is None else f"is {values[first]:.6g}"
        error = InputError(f"{rule}, but {found} at {format_point(points[first])}")
        error.rule = rule
        raise error


def array_hint(error: Exception) -> str:
    """Return advice for an error that scalar code raises when it is given an array, or ""."""
    if "truth value" in str(error):
        return " Write np.where(condition, a, b) for `if`, np.maximum for max, and & for `and`."
    return " Write np.exp for math.exp, and so on." if "scalar" in str(error) else ""


def require_ordered(lower: Floats, upper: Floats) -> None:
    if not (lower < upper).all():
        raise InputError(
            f"lower must be below upper on every axis, but they are "
            f"{format_point(lower)} and {format_point(upper)}"
        )
