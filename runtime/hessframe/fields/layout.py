"""Bring an array of samples to one layout: float64, indexed [x, y, z], on ascending axes."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from hessframe.arrays import Floats
from hessframe.checks import finite_array, format_point, real_array
from hessframe.errors import InputError


class Layout(NamedTuple):
    values: Floats
    axes: tuple[Floats, Floats, Floats]  # where the samples lie
    lower: Floats  # the corners of the box that they cover
    upper: Floats


def read_layout(
    array: Any, lower: ArrayLike | None, upper: ArrayLike | None, cell_centered: bool
) -> Layout:
    if hasattr(array, "data_vars"):
        raise InputError(f"array is an xarray Dataset: pass one of {list(array.data_vars)}")
    labelled = hasattr(array, "dims") and hasattr(array, "coords")
    if labelled and array.ndim == 3:
        array = array.transpose(*_axis_order(array.dims))
    values = real_array(array, "array")
    if np.ma.isMaskedArray(array):
        values = np.where(np.ma.getmaskarray(array), np.nan, values)
    least = 1 if cell_centered else 2
    if values.ndim != 3 or min(values.shape) < least:
        raise InputError(
            f"array must have three axes of length {least} or more, but has shape {values.shape}"
        )

    if labelled and all(name in array.coords for name in array.dims):
        layout = _from_coordinates(values, array, cell_centered)
        _require_agreement(layout, lower, upper)
    elif lower is None or upper is None:
        raise InputError("lower and upper are needed, unless array is an xarray with coordinates")
    else:
        layout = _from_corners(values, lower, upper, cell_centered)
    return layout._replace(values=np.array(layout.values, order="C"))


def _axis_order(names: tuple[Any, ...]) -> list[Any]:
    """Axes named x, y or z, in either case, take those places. Others fill the rest in order."""
    named = {str(name).lower(): name for name in names if str(name).lower() in ("x", "y", "z")}
    others = (name for name in names if name not in named.values())
    return [named[axis] if axis in named else next(others) for axis in "xyz"]


def _from_corners(
    values: Floats, lower: ArrayLike, upper: ArrayLike, cell_centered: bool
) -> Layout:
    lower, upper = finite_array(lower, "lower", (3,)), finite_array(upper, "upper", (3,))
    if not (lower < upper).all():
        raise InputError(
            f"lower must be below upper on every axis, but they are "
            f"{format_point(lower)} and {format_point(upper)}"
        )
    inset = (upper - lower) / values.shape / 2 * cell_centered
    x, y, z = map(np.linspace, lower + inset, upper - inset, values.shape)
    return Layout(values, (x, y, z), lower, upper)


def _from_coordinates(values: Floats, array: Any, cell_centered: bool) -> Layout:
    axes, lower, upper = [], np.empty(3), np.empty(3)
    for index, name in enumerate(array.dims):
        axis = finite_array(array.coords[name].values, f"array's coordinate {name!r}", (None,))
        order = np.argsort(axis)
        if (np.diff(order) != 1).any():
            axis, values = axis[order], values.take(order, axis=index)
        steps = np.diff(axis)
        if not len(steps) or (steps == 0).any():
            raise InputError(
                f"array's coordinate {name!r} must hold two or more values, all distinct"
            )
        axes.append(axis)
        lower[index] = axis[0] - cell_centered * steps[0] / 2
        upper[index] = axis[-1] + cell_centered * steps[-1] / 2
    return Layout(values, (axes[0], axes[1], axes[2]), lower, upper)


def _require_agreement(layout: Layout, lower: ArrayLike | None, upper: ArrayLike | None) -> None:
    for name, given, found in (("lower", lower, layout.lower), ("upper", upper, layout.upper)):
        if given is None:
            continue
        corner = finite_array(given, name, (3,))
        if (np.abs(corner - found) > 1e-5 * (layout.upper - layout.lower)).any():
            raise InputError(
                f"{name} is {format_point(corner)}, but array's coordinates put it at "
                f"{format_point(found)}: leave it out, or pass array.values"
            )
