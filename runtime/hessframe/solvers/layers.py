"""Aggregates that stay apart across a weak axis, as in the boundary layer along a flat face.

Smoothing leaves an error rough across such an axis, so a coarse level must still resolve it. A
block of 2×2×2 cells is then split into layers, and several coarse unknowns share one cell. Their
`layers` (m, 3) tell them apart: for each axis, a 1 and then the bits of their place in the cell.
"""

from functools import partial

import numpy as np

from hessframe.arrays import Integers
from hessframe.machine.compiler import kernel
from hessframe.machine.threads import in_blocks
from hessframe.solvers.levels import Aggregates, Sparse, block_aggregates

WEAK_AXIS = 0.05  # the links across a weak axis weigh under this share of the strongest axis's
MOST_LAYERS = 4  # in a cell along one axis, so that the levels do shrink
BLOCK = 80_000


def layered_aggregates(
    matrix: Sparse, cells: Integers, layers: Integers
) -> tuple[Aggregates, Integers, Integers]:
    """Return the aggregates of the unknowns at `cells` and `layers`, and the same of those."""
    blocks, merged = block_aggregates(cells)[0], np.empty_like(layers)
    in_blocks(partial(_merge, matrix, cells, layers, merged), len(cells), BLOCK)
    parents, starts, members = _regroup(blocks.starts, blocks.members, merged)
    first = members[starts[:-1]]
    return Aggregates(parents, starts, members), cells[first] >> 1, merged[first]


@kernel
def _merge(
    matrix: Sparse, cells: Integers, layers: Integers, merged: Integers, start: int, stop: int
) -> None:
    """Put in `merged` the layers of each unknown's parent."""
    starts, columns, weights = matrix
    strength = np.empty(3, np.float64)
    for i in range(start, stop):
        strength[:] = 0.0
        for entry in range(starts[i], starts[i + 1]):
            j, weight = columns[entry], abs(weights[entry])
            for axis in range(3 if weight else 0):
                apart = (cells[i, axis] != cells[j, axis]) | (layers[i, axis] != layers[j, axis])
                strength[axis] += weight * apart
        weak = WEAK_AXIS * max(strength[0], strength[1], strength[2])
        for axis in range(3):
            count = 1
            while 2 * count <= layers[i, axis]:
                count *= 2
            place = layers[i, axis] + count * (1 + (cells[i, axis] & 1))
            kept = strength[axis] < weak and count < MOST_LAYERS
            merged[i, axis] = place if kept else place >> 1


@kernel
def _regroup(
    starts: Integers, members: Integers, merged: Integers
) -> tuple[Integers, Integers, Integers]:
    """Split each block by its members' `merged` layers. Return the parents, starts and members."""
    parents, regrouped = np.empty(len(members), np.uint32), np.empty(len(members), np.uint32)
    new_starts, placed = np.zeros(len(members) + 1, np.uint32), np.zeros(len(members), np.bool_)
    count = filled = 0
    for block in range(len(starts) - 1):
        for leader in range(starts[block], starts[block + 1]):
            if placed[leader]:
                continue
            x, y, z = merged[members[leader]]
            for member in range(leader, starts[block + 1]):
                i = members[member]
                if merged[i, 0] == x and merged[i, 1] == y and merged[i, 2] == z:
                    parents[i], regrouped[filled], placed[member] = count, i, True
                    filled += 1
            count += 1
            new_starts[count] = filled
    return parents, new_starts[: count + 1].copy(), regrouped
