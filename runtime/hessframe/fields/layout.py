"""Bring samples, however they were given, to one layout: float64, and where each of them lies."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import prod
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hessframe.arrays import Floats
from hessframe.checks import (
    corners_of,
    finite_array,
    format_point,
    real_array,
    require_same_dimension,
)
from hessframe.errors import InputError
from hessframe.fields.conventions import Conventions, ratio, unit_named
from hessframe.fields.voxels import Voxels
from hessframe.machine.memory import available_memory, format_bytes

EVEN = 1e-3  # of a step: coordinates that stray less from equal steps were only rounded
ROUNDING = 1e-6  # of the greatest sample: filters in single precision leave as much below zero
BYTES_PER_SAMPLE = 20  # as it is stored, and twice in double precision
COLOUR = "it is a colour image: pass one channel, or their mean, such as array.mean(axis=-1)"


@dataclass(frozen=True, eq=False)
class Volume:
    """Samples with their places, which `axes` give, or `voxels`, or both."""

    values: Floats
    cell_centered: bool
    axes: tuple[Floats, ...] | None  # ascending, if the indices run along x, y and z
    voxels: Voxels | None  # if the steps are equal
    lower: Floats  # the corners of a box about all that they cover
    upper: Floats
    conventions: Conventions = Conventions()  # noqa: RUF009 (it is a tuple)

    @classmethod
    def placed(cls, array: Any, affine: ArrayLike, cell_centered: bool = True) -> Volume:
        values = _values(array, cell_centered)
        matrix, last = (
            finite_array(affine, "affine", (values.ndim + 1,) * 2),
            [0] * values.ndim + [1],
        )
        if not np.allclose(matrix[-1], last):
            raise InputError(
                f"affine must end in the row {tuple(last)}, not {format_point(matrix[-1])}"
            )
        voxels = Voxels(matrix, values.shape, cell_centered)
        if not voxels.volume > 1e-9 * voxels.spacing.prod():
            raise InputError("affine is singular: it puts all voxels in one plane")
        axes = None
        if np.array_equal(voxels.steps, np.diag(voxels.spacing)):
            counts = enumerate(values.shape)
            axes = tuple(matrix[a, -1] + matrix[a, a] * np.arange(count) for a, count in counts)
        return cls(values, cell_centered, axes, voxels, *voxels.bounds)

    @classmethod
    def indexed(cls, array: Any) -> Volume:
        """Return the volume in which each sample lies at its own index."""
        return cls.placed(array, np.eye(np.ndim(array) + 1))

    @classmethod
    def pictured(cls, rows: Any) -> Volume:
        """Return the volume of a picture's rows from top to bottom, with x rightwards and y up."""
        return cls.indexed(np.asarray(rows)[::-1].T)

    def in_unit(self, unit: str) -> Volume:
        """Return this volume with its lengths in `unit`. Values with an extra axis are lengths."""
        scale, voxels = ratio(self.conventions.unit, unit), self.voxels
        if voxels is not None:
            voxels = replace(
                voxels, affine=np.vstack([scale * voxels.affine[:-1], voxels.affine[-1]])
            )
        return Volume(
            self.values * scale if self.values.ndim > len(self.lower) else self.values,
            self.cell_centered,
            None if self.axes is None else tuple(scale * axis for axis in self.axes),
            voxels,
            scale * self.lower,
            scale * self.upper,
            self.conventions.in_unit(unit),
        )

    def regular(self, form: str) -> Voxels:
        if self.voxels is None:
            raise InputError(f"{form} needs equal steps, which these samples lack: save as .zarr")
        return self.voxels


def require_room(shape: Sequence[int]) -> None:
    """Refuse, from their `shape` alone, samples that memory could not hold while they are read."""
    needed, available = BYTES_PER_SAMPLE * prod(map(int, shape)), available_memory()
    if needed > available:
        raise InputError(
            f"its {'×'.join(map(str, shape))} samples need {format_bytes(needed)} of memory, and "
            f"{format_bytes(available)} is available"
        )


def without_rounding_below_zero(values: Floats) -> Floats:
    """Return `values`, or a copy with zero for those that are negative by rounding alone."""
    least, greatest = np.fmin.reduce(values, None), np.fmax.reduce(values, None)
    if not least < 0:
        return values
    return np.where((values < 0) & (values >= -ROUNDING * greatest), 0.0, values)


def in_box(array: Any, lower: ArrayLike, upper: ArrayLike, cell_centered: bool) -> Volume:
    """Return the volume of `array`, spread evenly between two corners."""
    values = _values(array, cell_centered)
    lower, upper = corners_of(lower, upper)
    require_same_dimension(array=values.ndim, lower=len(lower))
    inset = (upper - lower) / values.shape / 2 * cell_centered
    spread = tuple(map(np.linspace, lower + inset, upper - inset, values.shape))
    return _upright(values, cell_centered, spread, lower, upper)


def labelled_volume(array: Any, cell_centered: bool) -> Volume:
    """Return the volume of an xarray that has coordinates along all its axes.

    If they all state a unit of length, they are given in that of x.
    """
    units = {name: unit_named(array.coords[name].attrs.get("units")) for name in array.dims}
    unit = (
        units[axis_order(array.dims)[0]] if all(units.values()) and array.ndim in (2, 3) else None
    )
    axes = {name: array.coords[name].values for name in array.dims}
    axes |= {
        name: axes[name] * ratio(own, unit) for name, own in units.items() if unit and own != unit
    }
    return replace(on_axes(array, axes, cell_centered), conventions=Conventions(unit))


def on_axes(array: Any, coordinates: dict[Any, Any], cell_centered: bool) -> Volume:
    """Return the volume of `array`, sorted along x, y and z.

    `coordinates` has an entry for each axis of `array`, under its name, in any order.
    """
    values, names = _values(array, cell_centered), tuple(coordinates)
    values = values.transpose([names.index(name) for name in axis_order(names)])
    axes, lower, upper = [], np.empty(values.ndim), np.empty(values.ndim)
    for index, name in enumerate(axis_order(names)):
        axis = finite_array(coordinates[name], f"array's coordinate {name!r}", (None,))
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
    return _upright(np.ascontiguousarray(values), cell_centered, tuple(axes), lower, upper)


def _values(array: Any, cell_centered: bool) -> Floats:
    """Return a float64 copy of the samples, in C's order."""
    values, least = real_array(array, "array"), 1 if cell_centered else 2
    if values.ndim not in (2, 3) or min(values.shape) < least:
        advice = ". Pass one volume or channel, such as array[..., 0]" * (values.ndim > 3)
        raise InputError(
            f"array must have two or three axes of length {least} or more, but has shape "
            f"{values.shape}{advice}"
        )
    return np.array(values, order="C")


def _upright(
    values: Floats, cell_centered: bool, axes: tuple[Floats, ...], lower: Floats, upper: Floats
) -> Volume:
    spacing = (upper - lower) / (np.array(values.shape) - (not cell_centered))
    affine = np.diag([*spacing, 1])
    affine[:-1, -1] = lower + cell_centered * spacing / 2
    even = all(
        np.abs(axis - axis[0] - step * np.arange(len(axis))).max() < EVEN * step
        for axis, step in zip(axes, spacing, strict=True)
    )
    voxels = Voxels(affine, values.shape, cell_centered) if even else None
    return Volume(values, cell_centered, axes, voxels, lower, upper)


def axis_order(names: tuple[Any, ...]) -> list[Any]:
    """Return `names` with x, y and z, in either case, in their places, and the rest in order."""
    places = ["x", "y", "z"][: len(names)]
    named = {str(name).lower(): name for name in names if str(name).lower() in places}
    others = (name for name in names if name not in named.values())
    return [named[axis] if axis in named else next(others) for axis in places]
