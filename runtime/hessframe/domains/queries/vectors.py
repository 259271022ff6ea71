"""Row-by-row arithmetic on arrays of vectors, of shape (m, 3) or (m, 2)."""

from typing import Any

import numpy as np

from hessframe.arrays import Floats, Integers
from hessframe.checks import finite_array, real_array
from hessframe.errors import InputError


def rows(vectors: Any, dimension: int = 3) -> Floats:
    """Return one vector or several as C-contiguous rows, the layout that kernels compile for."""
    array = real_array(vectors, "points")
    if array.ndim not in (1, 2) or array.shape[-1] != dimension:
        raise InputError(f"points must have shape (m, {dimension}), but have shape {array.shape}")
    return np.require(array, requirements=["C", "W"]).reshape(-1, dimension)


def dot(first: Floats, second: Floats) -> Floats:
    return np.einsum("...i,...i->...", first, second)


def length(vectors: Floats) -> Floats:
    return np.sqrt(dot(vectors, vectors))


def unit(vectors: Floats, fallback: Any = None) -> Floats:
    """Return the vectors scaled to length one, with `fallback` or the x axis for zero ones."""
    lengths = length(vectors)[..., None]
    fallback = np.eye(vectors.shape[-1])[0] if fallback is None else fallback
    with np.errstate(all="ignore"):
        return np.where(lengths > 0, vectors / lengths, fallback)


def frame_about(axis: Any) -> Floats:
    """Return a rotation matrix whose last column points along `axis`."""
    axis = finite_array(axis, "axis", (3,))
    if not axis.any():
        raise InputError("axis must not be zero")
    third = unit(axis / np.abs(axis).max())
    second = unit(np.cross(third, np.eye(3)[np.argmin(np.abs(third))]))
    return np.column_stack([np.cross(second, third), second, third])


def spread_directions(count: int, dimension: int = 3) -> Floats:
    """Return evenly spread unit vectors, on a Fibonacci spiral that avoids symmetry axes."""
    if dimension == 2:
        turns = 2 * np.pi * (np.arange(count) + 0.3) / count
        return np.column_stack([np.cos(turns), np.sin(turns)])
    height = 1 - (2 * np.arange(count) + 0.9) / count
    angle = np.pi * (3 - np.sqrt(5)) * (np.arange(count) + 0.3)
    radius = np.sqrt(1 - height**2)
    return np.column_stack([radius * np.cos(angle), radius * np.sin(angle), height])


def padded_rows(owners: Integers, values: Floats, count: int) -> Floats:
    """Return an array (count, k) whose row i holds the `values` owned by i, padded with inf."""
    order = np.argsort(owners, kind="stable")
    owners, sizes = owners[order], np.bincount(owners, minlength=count)
    table = np.full((count, sizes.max(initial=1)), np.inf)
    table[owners, np.arange(len(owners)) - (np.cumsum(sizes) - sizes)[owners]] = values[order]
    return table
