"""Keep the debiasing from folding the map.

The plain map is the gradient of a convex function. Its correction is sized for the mean slope, so
beside a valley or a jump, where the map compresses, it can outweigh the map. It is halved at the
corners of every cell that it would fold, again and again, and at last dropped.
"""

from collections.abc import Callable

import numpy as np

from hessframe.arrays import Floats, Integers, Mask
from hessframe.grid.masks import corner_sums
from hessframe.lattice import lifted
from hessframe.machine.compiler import inner_kernel, kernel
from hessframe.machine.threads import in_blocks

KEPT = 0.25  # of the plain slope or else of the mean one, in every direction, the map must keep
HALVINGS = 4
BLOCK = 1 << 15

Triple = tuple[float, float, float]
Index = tuple[int, int, int]


def unfold(
    plain: Floats,
    correction: Floats,
    wanted: Mask,
    steps: Floats,
    dilation: Floats,
    mirror: Callable[[Floats], None],
) -> None:
    """Shrink `correction` in place, until adding it to `plain` folds no cell.

    Both fields are shifts at points which, unshifted, would go `steps` apart. After each change
    `mirror` mends the outermost layer. Only the cells with a corner that is `wanted` are checked.
    """
    watched, halved = _cells_about(wanted), np.zeros(wanted.shape, np.int8)

    def folds(cells: Integers) -> Mask:
        marks = np.zeros((*wanted.shape, 2)[:3], bool)
        fields = _solid(plain), _solid(correction), np.append(steps, 1), np.append(dilation, 1)
        cells = lifted(cells)
        in_blocks(lambda a, b: _mark_folds(*fields, cells[a:b], marks), len(cells), BLOCK)
        return marks if wanted.ndim == 3 else marks[:, :, 0]

    changed = wanted
    while changed.any():
        changed = folds(np.argwhere(watched & _cells_about(changed)))
        changed &= halved < HALVINGS
        halved[changed] += 1
        correction[changed] *= np.where(halved[changed] < HALVINGS, 0.5, 0)[:, None]
        mirror(correction)


def _cells_about(points: Mask) -> Mask:
    return corner_sums(points, tuple(range(points.ndim))) > 0


def _solid(shifts: Floats) -> Floats:
    """Return the shifts in three dimensions, where a plane is a slab of two equal layers."""
    return shifts if shifts.ndim == 4 else np.repeat(lifted(shifts)[:, :, None], 2, axis=2)


@kernel
def _mark_folds(
    plain: Floats, correction: Floats, steps: Floats, dilation: Floats, cells: Integers, marks: Mask
) -> None:
    for i, j, k in cells:
        for corner in range(8):
            offset = corner >> 2, corner >> 1 & 1, corner & 1
            fields = plain, correction, steps, dilation, (i, j, k), offset
            if (
                not _upright(*fields, 1.0, 1.0, KEPT)
                and not _upright(*fields, 1 - KEPT, 1.0, 0.0)
                and _upright(*fields, 1.0, 0.0, 0.0)
            ):
                marks[i : i + 2, j : j + 2, k : k + 2] = True
                break


@inner_kernel
def _upright(
    plain: Floats,
    correction: Floats,
    steps: Floats,
    dilation: Floats,
    cell: Index,
    offset: Index,
    own: float,
    corrected: float,
    less: float,
) -> bool:
    """Return whether a map's Jacobian passes Sylvester's test at one corner of a cell.

    The map is own·plain map + corrected·correction − less·mean map.
    """

    def edge(axis: int, low: Index, high: Index) -> Triple:
        def part(k: int) -> float:
            # Not (*low, k): numba loses track of that tuple when it inlines a closure, and warns.
            start, end = (low[0], low[1], low[2], k), (high[0], high[1], high[2], k)
            change = own * (plain[end] - plain[start])
            change += corrected * (correction[end] - correction[start])
            return float(change + (k == axis) * steps[axis] * (own - less * dilation[axis]))

        return part(0), part(1), part(2)

    i, j, k = cell
    a, b, c = i + offset[0], j + offset[1], k + offset[2]
    u, v = edge(0, (i, b, c), (i + 1, b, c)), edge(1, (a, j, c), (a, j + 1, c))
    w = edge(2, (a, b, k), (a, b, k + 1))
    minor = u[0] * v[1] - u[1] * v[0]
    volume = minor * w[2] + (u[1] * v[2] - u[2] * v[1]) * w[0] + (u[2] * v[0] - u[0] * v[2]) * w[1]
    return u[0] > 0 and minor > 0 and volume > 0
