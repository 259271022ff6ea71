"""Gauss–Seidel sweeps on monotone rows:  xᵢ ← (rightᵢ + Σⱼ weightsᵢⱼ xⱼ) / diagonalᵢ,  in order.

The rows are cut into blocks that depend on their number alone. A block sees its own new values and
the last sweep's values of the others, so blocks run at once and any number of threads gives the
same answer.
"""

from typing import NamedTuple

import numpy as np

from hessframe.arrays import Floats, Integers
from hessframe.machine.compiler import kernel
from hessframe.machine.threads import in_blocks
from hessframe.system import Rows

BLOCK = 16384


class Packed(NamedTuple):
    """The non-zero weights of a block, over the diagonal. Row i ends at `ends[i]`.

    The iterates of odd and even sweeps alternate in one array, so x[j] stands at 2j or 2j + 1.
    A column is 2j if the sweep has already passed j within the block, and 2j + 1 otherwise.
    """

    ends: Integers
    columns: Integers
    weights: Floats


class GaussSeidel:
    def __init__(self, rows: Rows) -> None:
        self._diagonal = rows.diagonal
        self._blocks = dict(
            in_blocks(
                lambda start, stop: (start, _pack(rows, start, stop)), len(rows.diagonal), BLOCK
            )
        )

    def sweep(self, right: Floats, sweeps: int) -> Floats:
        """Return x after that many sweeps on  rows·x = right,  from x = 0."""
        count = len(right)
        right, iterates = right / self._diagonal, np.zeros(2 * count)
        for sweep in range(sweeps):

            def relax(start: int, stop: int, new: int = sweep % 2) -> None:
                _sweep(self._blocks[start], right, iterates, start, new)

            in_blocks(relax, count, BLOCK)
        return iterates[(sweeps - 1) % 2 :: 2]


@kernel
def _pack(rows: Rows, start: int, stop: int) -> Packed:
    slots = rows.columns.shape[1]
    ends = np.empty(stop - start, np.uint32)
    columns, weights = np.empty((stop - start) * slots, np.uint32), np.empty((stop - start) * slots)
    size = np.uint64(0)
    for i in range(start, stop):
        scale = 1 / rows.diagonal[i]
        for slot in range(slots):
            column, weight = rows.columns[i, slot], rows.weights[i, slot]
            columns[size] = 2 * column + ((column < start) | (column >= i))
            weights[size] = weight * scale
            size += np.uint64(weight != 0)
        ends[i - start] = size
    return Packed(ends, columns, weights)


@kernel
def _sweep(block: Packed, right: Floats, iterates: Floats, start: int, new: int) -> None:
    ends, columns, weights = block
    flip, entry = np.uint32(new), np.uint64(0)
    for row in range(len(ends)):
        i = np.uint64(start + row)
        total = right[i]
        while entry < ends[row]:
            total += weights[entry] * iterates[columns[entry] ^ flip]
            entry += np.uint64(1)
        iterates[i + i + flip] = total
