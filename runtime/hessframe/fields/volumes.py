"""Whatever stands for a volume in `transport`, as `Sampled`: a path, an image or an array."""

import os
from dataclasses import replace
from typing import Any

import numpy as np

from hessframe.errors import InputError, warn_of_accuracy
from hessframe.fields.files import image_reader
from hessframe.fields.layout import without_rounding_below_zero
from hessframe.fields.sampled import Sampled

PICTURE = 16  # an array with longer sides, and then three or four entries, looks like a picture


def as_samples(given: Any, role: str) -> Sampled | None:
    """Return `given` as samples, or None if it is no volume. A bare array has unit voxels."""
    try:
        if isinstance(given, Sampled):
            return given
        if isinstance(given, str | os.PathLike):
            return Sampled.read(given)
        if image_reader(given) or hasattr(given, "coords"):
            return Sampled(given)
        if not is_bare(given) or len(shape := np.shape(given)) < 2:
            return None
        if len(shape) == 2 and shape[1] in (2, 3):
            raise InputError("for a cloud of points, pass hf.Sampled.from_points(points, n=…)")
        if len(shape) == 3 and shape[2] in (3, 4) and min(shape[:2]) >= PICTURE:
            doubt = (
                f"an array of shape {shape} looks like a colour picture: pass a Pillow image, or "
                "one channel. If it is a thin volume, pass hf.Sampled(array, affine=np.eye(4))"
            )
            if np.asarray(given).dtype == np.uint8:
                raise InputError(doubt)
            warn_of_accuracy(f"{role}: {doubt}")
        return Sampled(given, affine=np.eye(len(shape) + 1))
    except InputError as error:
        raise InputError(f"{role}: {error}") from None


def is_bare(given: Any) -> bool:
    """Return whether `given` is an array that says nothing about where its samples lie."""
    array = isinstance(given, list | tuple) or (hasattr(given, "shape") and hasattr(given, "dtype"))
    return array and not any(
        hasattr(given, name) for name in ("GetSpacing", "spacing", "affine", "coords")
    )


def as_density(samples: Sampled, clip: bool) -> Sampled:
    """Return `samples` with zero for those that rounding has made negative.

    To `clip` is to do so for all that are negative or missing.
    """
    if type(samples) is not Sampled and not clip:  # streamed samples are never read whole
        return samples
    values = samples.values
    cleaned = np.fmax(values, 0) if clip else without_rounding_below_zero(values)
    return samples if cleaned is values else Sampled._of(replace(samples._volume, values=cleaned))


def in_unit(samples: Sampled, unit: str | None) -> Sampled:
    """Return `samples` with their lengths in `unit`, if both that and their own are known."""
    if unit is None or samples.unit in (None, unit):
        return samples
    return Sampled._of(replace(samples._volume, values=samples.values.copy()).in_unit(unit))
