"""Gauss–Seidel sweeps on monotone rows:  xᵢ ← (rightᵢ + Σⱼ weightsᵢⱼ xⱼ) / diagonalᵢ,  in order.

The rows are cut into blocks that depend on their number alone. A block sees its own new values and
the last sweep's values of the others, so blocks run at once and any number of threads gives the
same answer.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from hessframe.arrays import Floats, Integers, Mask
from hessframe.errors import InputError
from hessframe.machine.compiler import kernel, summing_kernel
from hessframe.machine.threads import block_edges, in_blocks
from hessframe.system import Rows, System

SWEEPS = 10  # as in the paper
BLOCK = 16384


class Packed(NamedTuple):
    """The non-zero weights of a block, over the diagonal, in groups of four.

    Each row is padded to whole groups, which makes the end of its loop predictable. A column is a
    place in the flat array of `GaussSeidel`'s iterates.
    """

    start: int
    stop: int
    ends: Mask  # whether a group is the last of its row
    columns: Integers
    weights: Floats


class GaussSeidel:
    """Sweeps for rows of this `shape`, on one or two right sides at once.

    Two take little longer than one, since they share each pass over the rows.
    """

    def __init__(self, shape: tuple[int, ...], sides: int) -> None:
        (count, slots), edges = shape, block_edges(shape[0], BLOCK)
        self._rights = np.empty((count, sides))
        self._iterates = np.empty((2, count, sides))  # the present one, and the last sweep's
        groups = (edges[1] - edges[0] + 1) * (slots // 4 + 1)
        self._blocks = {
            start: Packed(
                start,
                stop,
                np.empty(groups, bool),
                np.empty(4 * groups, np.uint32),
                np.empty(4 * groups),
            )
            for start, stop in pairwise(edges)
        }

    def relax(self, system: System, values: Floats) -> tuple[Floats, float]:
        """Return the changes in u and c of one step of Algorithm 2."""
        if system.d_residual_dc is None:
            return -self.sweep(system.rows, (system.residual,), SWEEPS)[0], 0.0
        if not system.d_residual_dc.any():
            raise InputError("f is zero everywhere, so eigenvalue='scale' cannot work: use 'shift'")
        # With the wrong c, u drifts by a constant for ever. Take the c that would have stopped it.
        fall, fall_by_c = self.sweep(system.rows, (system.residual, system.d_residual_dc), SWEEPS)
        step = -fall.sum() / fall_by_c.sum()
        change = -step * fall_by_c
        change -= fall
        return change, float(step)

    def sweep(self, rows: Rows, rights: tuple[Floats, ...], sweeps: int) -> Floats:
        """Return x after that many sweeps on  rows·x = right  from x = 0, for each of `rights`.

        The next call overwrites the result.
        """
        blocks, (present, last), count = self._blocks, self._iterates, len(self._rights)
        flat, sides = (self._rights.reshape(-1), self._iterates.reshape(-1)), (0,) * len(rights)
        in_blocks(lambda at, _: _pack(rows, rights, blocks[at], self._rights), count, BLOCK)
        present[:] = 0
        for _ in range(sweeps):
            last[:] = present
            in_blocks(lambda at, _: _sweep(blocks[at], *flat, sides), count, BLOCK)
        return present.T


@kernel
def _pack(rows: Rows, rights: tuple[Floats, ...], block: Packed, scaled: Floats) -> None:
    """Fill `block` with its `rows`, and divide their `rights` by the diagonal into `scaled`."""
    (row_columns, row_weights, diagonal), (start, stop, ends, columns, weights) = rows, block
    size, one, two = np.uint64(0), np.uint64(1), np.uint64(2)
    for i in range(np.uint64(start), np.uint64(stop)):
        scale, first = 1 / diagonal[i], size
        for side in range(len(rights)):
            scaled[i, side] = rights[side][i] * scale
        for slot in range(row_columns.shape[1]):
            if row_weights[i, slot] != 0:
                column = row_columns[i, slot]
                foreign = np.uint32(column - start) >= stop - start
                columns[size] = (column + foreign * len(diagonal)) * len(rights)
                weights[size], ends[size >> two] = row_weights[i, slot] * scale, False
                size += one
        while size & np.uint64(3) or size == first:
            columns[size], weights[size], size = len(diagonal) * len(rights), 0, size + one
        ends[(size - one) >> two] = True


@summing_kernel
def _sweep(block: Packed, rights: Floats, x: Floats, sides: tuple[int, ...]) -> None:
    """Make one sweep. The length of `sides` is compiled in, and so costs nothing."""
    start, stop, ends, columns, weights = block
    group, last = np.uint64(0), np.uint64(len(sides) - 1)
    for i in range(start, stop):
        at = np.uint64(i * len(sides))
        first, second, ended = rights[at], rights[at + last], False
        while not ended:
            for k in range(4):
                entry = np.uint64(4) * group + np.uint64(k)
                weight, column = weights[entry], np.uint64(columns[entry])
                first, second = first + weight * x[column], second + weight * x[column + last]
            ended, group = ends[group], group + np.uint64(1)
        x[at], x[at + last] = first, second
