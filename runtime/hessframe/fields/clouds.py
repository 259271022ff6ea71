"""A cloud of weighted points as a density on voxels."""

import numpy as np
from numpy.typing import ArrayLike

from hessframe.arrays import Floats
from hessframe.checks import (
    finite_array,
    format_point,
    require,
    require_ordered,
    rows_of,
    whole_number,
)
from hessframe.errors import InputError
from hessframe.fields.deposit import deposit_points
from hessframe.fields.voxels import Voxels
from hessframe.machine.memory import available_memory, format_bytes

BYTES_PER_VOXEL = 24


def cloud_density(
    cloud: ArrayLike,
    weights: ArrayLike | None,
    n: int,
    lower: ArrayLike | None,
    upper: ArrayLike | None,
) -> tuple[Floats, Voxels]:
    points, n = rows_of(cloud, "points"), whole_number(n, "n", 2)
    if not len(points):
        raise InputError("points is empty")
    if weights is None:
        masses = np.full(len(points), 1 / len(points))
    else:
        masses = finite_array(weights, "weights", (len(points),))
        require(masses >= 0, points, "weights must not be negative", masses)

    first, last = _snug_box(points, n)
    first = first if lower is None else finite_array(lower, "lower", first.shape)
    last = last if upper is None else finite_array(upper, "upper", last.shape)
    require_ordered(first, last)
    within = np.asarray(((points >= first) & (points <= last)).all(axis=1))
    require(within, points, f"points must lie from {format_point(first)} to {format_point(last)}")
    counts = np.maximum(np.rint(n * (last - first) / (last - first).max()), 1)
    if (needed := BYTES_PER_VOXEL * counts.prod()) > available_memory():
        raise InputError(f"n={n} needs {format_bytes(needed)} of memory, which is not available")
    voxels = Voxels.filling(first, last, counts.astype(int))
    return deposit_points(points, masses, voxels) / voxels.volume, voxels


def _snug_box(points: Floats, n: int) -> tuple[Floats, Floats]:
    """Return the corners of a box of cubic cells whose outermost centres enclose all `points`."""
    lower, upper = points.min(axis=0), points.max(axis=0)
    h = (upper - lower).max() / (n - 1) or 1 / n
    half = h * (np.ceil((upper - lower) / h - 1e-9) + 1) / 2
    return (lower + upper) / 2 - half, (lower + upper) / 2 + half
