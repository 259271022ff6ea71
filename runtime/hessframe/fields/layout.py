"""Bring samples, however they were given, to one layout: float64, and where each of them lies."""

from __future__ import annotations

from dataclasses import dataclass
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
from hessframe.fields.voxels import PLANE, Voxels

EVEN = 1e-3  # of a step: coordinates that stray less from equal steps were only rounded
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

    def regular(self, form: str) -> Voxels:
        if self.voxels is None:
            raise InputError(f"{form} needs equal steps, which these samples lack: save as .zarr")
        return self.voxels


def volume_of(
    array: Any,
    lower: ArrayLike | None,
    upper: ArrayLike | None,
    cell_centered: bool,
    affine: ArrayLike | None,
) -> Volume:
    """Return the volume that the arguments of `Sampled` describe, with a copy of the samples."""
    if hasattr(array, "data_vars"):
        raise InputError(f"array is an xarray Dataset: pass one of {list(array.data_vars)}")
    if is_image(array) or affine is not None:
        if lower is not None or upper is not None:
            raise InputError("lower and upper cannot be given too: the affine places the voxels")
        if affine is None or is_image(array):
            return image_volume(array, affine)
        return Volume.placed(array, affine)
    labelled = hasattr(array, "dims") and hasattr(array, "coords")
    if labelled and all(name in array.coords for name in array.dims):
        axes = {name: array.coords[name].values for name in array.dims}
        volume = on_axes(array, axes, cell_centered)
        _require_agreement(volume, lower, upper)
        return volume
    if labelled and array.ndim in (2, 3):
        array = array.transpose(*_axis_order(array.dims))
    values = _values(array, cell_centered)
    if lower is None or upper is None:
        raise InputError(
            "lower and upper are needed, or affine, unless array is an xarray with coordinates or "
            "a nibabel image"
        )
    lower, upper = corners_of(lower, upper)
    require_same_dimension(array=values.ndim, lower=len(lower))
    inset = (upper - lower) / values.shape / 2 * cell_centered
    spread = tuple(map(np.linspace, lower + inset, upper - inset, values.shape))
    return _upright(values, cell_centered, spread, lower, upper)


def is_image(array: Any) -> bool:
    return hasattr(array, "dataobj") and hasattr(array, "affine")


def image_volume(image: Any, affine: ArrayLike | None = None) -> Volume:
    """Return the volume of a nibabel image, placed by its own affine unless one is given."""
    if image.get_data_dtype().names:
        raise InputError(COLOUR)
    if max(image.shape[3:], default=1) > 1:
        raise InputError(
            f"the image has the shape {image.shape}, and is a series of volumes or of colours: "
            "pass one, such as hf.Sampled(nibabel.load(path).slicer[..., 0])"
        )
    values = real_array(np.asanyarray(image.dataobj), "the image").reshape(image.shape[:3])
    # Scaled integers miss zero by the rounding of their float32 slope and intercept.
    if intercept := getattr(image.dataobj, "inter", 0):
        values = np.where(np.abs(values) <= 2.0**-22 * abs(intercept), 0, values)
    if affine is None:
        affine = image.header.get_best_affine() if image.affine is None else image.affine
        if values.ndim == 2:
            affine = affine[np.ix_(PLANE, PLANE)]
    return Volume.placed(values, affine)


def on_axes(array: Any, coordinates: dict[Any, Any], cell_centered: bool) -> Volume:
    """Return the volume of `array`, sorted along x, y and z.

    `coordinates` has an entry for each axis of `array`, under its name, in any order.
    """
    values, names = _values(array, cell_centered), tuple(coordinates)
    values = values.transpose([names.index(name) for name in _axis_order(names)])
    axes, lower, upper = [], np.empty(values.ndim), np.empty(values.ndim)
    for index, name in enumerate(_axis_order(names)):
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


def _axis_order(names: tuple[Any, ...]) -> list[Any]:
    """Return `names` with x, y and z, in either case, in their places, and the rest in order."""
    places = ["x", "y", "z"][: len(names)]
    named = {str(name).lower(): name for name in names if str(name).lower() in places}
    others = (name for name in names if name not in named.values())
    return [named[axis] if axis in named else next(others) for axis in places]


def _require_agreement(volume: Volume, lower: ArrayLike | None, upper: ArrayLike | None) -> None:
    for name, given, found in (("lower", lower, volume.lower), ("upper", upper, volume.upper)):
        if given is None:
            continue
        corner = finite_array(given, name, found.shape)
        if (np.abs(corner - found) > 1e-5 * (volume.upper - volume.lower)).any():
            raise InputError(
                f"{name} is {format_point(corner)}, but array's coordinates put it at "
                f"{format_point(found)}: leave it out, or pass array.values"
            )
