"""The volume that the arguments of `Sampled` describe: an array, an xarray or an image."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hessframe.checks import finite_array, format_point
from hessframe.errors import InputError
from hessframe.fields.files import image_reader, pictures
from hessframe.fields.layout import Volume, axis_order, in_box, labelled_volume


def volume_of(
    array: Any,
    lower: ArrayLike | None,
    upper: ArrayLike | None,
    cell_centered: bool,
    affine: ArrayLike | None,
) -> Volume:
    """Return the volume of `array`, with a copy of its samples."""
    if hasattr(array, "data_vars"):
        raise InputError(f"array is an xarray Dataset: pass one of {list(array.data_vars)}")
    cornered, reader = lower is not None or upper is not None, image_reader(array)
    picture = reader is pictures.volume_of  # it has no place of its own
    if cornered and (affine is not None or (reader and not picture)):
        raise InputError("lower and upper cannot be given too: the affine places the voxels")
    if reader is not None:
        image = reader(array)
        if affine is not None:
            return Volume.placed(image.values, affine)
        if not cornered:
            return image
        array = image.values
    if affine is not None:
        return Volume.placed(array, affine)
    labelled = hasattr(array, "dims") and hasattr(array, "coords")
    if labelled and all(name in array.coords for name in array.dims):
        volume = labelled_volume(array, cell_centered)
        _require_agreement(volume, lower, upper)
        return volume
    if labelled and array.ndim in (2, 3):
        array = array.transpose(*axis_order(array.dims))
    if lower is None or upper is None:
        raise InputError(
            "lower and upper are needed, or affine, unless array is an xarray with coordinates or "
            "an image of nibabel, Pillow or SimpleITK"
        )
    return in_box(array, lower, upper, cell_centered)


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
