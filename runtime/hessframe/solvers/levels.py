"""The levels of aggregation multigrid. Each holds its matrix as I − L − U.

Rows are cut into blocks. L has each row's entries in earlier rows of its own block and U the rest,
so Gauss–Seidel can sweep all blocks at once. A coarse row is a weighted sum of the rows of an
aggregate, which keeps an M-matrix one. Indices are uint32, so numba need not test their sign.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from hessframe.arrays import Floats, Integers
from hessframe.machine.compiler import kernel
from hessframe.machine.threads import LEAST_SHARED, in_blocks, shared

DOMINANT = 0.25  # a row whose weights sum to less is solved by smoothing, and left out of the sums


@lru_cache
def block_size(count: int) -> int:
    """Return the rows in a block. Few blocks smooth best, and many spread over more cores."""
    return shared(count, max(LEAST_SHARED, int(200 * count**0.5)))


class Sparse(NamedTuple):
    starts: Integers
    columns: Integers
    weights: Floats


class Block(NamedTuple):
    lower: Sparse
    upper: Sparse


@dataclass(frozen=True)
class Aggregates:
    """Which unknowns make up each coarse one."""

    parents: Integers
    starts: Integers
    members: Integers

    def __len__(self) -> int:
        return len(self.starts) - 1


def block_aggregates(cells: Integers) -> tuple[Aggregates, Integers]:
    """Return the aggregates of 2×2×2 cells, and the cells of the coarse unknowns."""
    x, y, z = (int(cells[:, axis].max()) // 2 + 1 for axis in range(3))
    parents, starts, members, coarse = _aggregate(cells, np.zeros((x, y, z), np.int32))
    return Aggregates(parents, starts, members), coarse


@dataclass(frozen=True)
class MultigridLevel:
    blocks: dict[int, Block]  # by their first row
    shares: Floats  # the weight of each row in a coarse one; 0 for a dominant row

    @classmethod
    def of(
        cls, matrix: Sparse, diagonal: Floats, shares: Floats, precision: type
    ) -> MultigridLevel:
        """Return the level with the rows diagonal − `matrix`, each divided by its diagonal."""
        kept: Floats = np.empty(len(diagonal), precision)

        def split(start: int, stop: int) -> tuple[int, Block]:
            arrays = _split(matrix, diagonal, shares, kept, start, stop)
            return start, Block(Sparse(*arrays[:3]), Sparse(*arrays[3:]))

        return cls(dict(in_blocks(split, len(kept), block_size(len(kept)))), kept)

    def __len__(self) -> int:
        return len(self.shares)


def coarsen(
    matrix: Sparse, diagonal: Floats, shares: Floats, aggregates: Aggregates
) -> tuple[Sparse, Floats]:
    """Return the coarse matrix and its diagonal."""
    count = len(aggregates)
    parents = np.where(shares > 0, aggregates.parents, np.uint32(count))
    coarse_diagonal = np.empty(count)

    def add_rows(start: int, stop: int) -> tuple[Integers, Integers, Floats]:
        family = (parents, aggregates.starts, aggregates.members)
        return _add_rows(matrix, diagonal, shares, family, coarse_diagonal, start, stop)

    blocks = in_blocks(add_rows, count, max(block_size(count) // 2, 1000))
    sizes, columns, weights = map(np.concatenate, zip(*blocks, strict=True))
    starts = np.zeros(count + 1, np.uint32)
    np.cumsum(sizes, out=starts[1:])
    return Sparse(starts, columns, weights), coarse_diagonal


@kernel
def _aggregate(cells: Integers, sizes: Integers) -> tuple[Integers, Integers, Integers, Integers]:
    count = 0
    for i in range(len(cells)):
        place = (cells[i, 0] >> 1, cells[i, 1] >> 1, cells[i, 2] >> 1)
        count += sizes[place] == 0
        sizes[place] += 1
    starts, coarse = np.zeros(count + 1, np.uint32), np.empty((count, 3), np.int32)
    count = 0
    for x in range(sizes.shape[0]):
        for y in range(sizes.shape[1]):
            for z in range(sizes.shape[2]):
                if sizes[x, y, z]:
                    coarse[count, 0], coarse[count, 1], coarse[count, 2] = x, y, z
                    starts[count + 1] = starts[count] + sizes[x, y, z]
                    sizes[x, y, z] = count
                    count += 1
    parents, members = np.empty(len(cells), np.uint32), np.empty(len(cells), np.uint32)
    filled = np.zeros(count, np.uint32)
    for i in range(len(cells)):
        parent = sizes[cells[i, 0] >> 1, cells[i, 1] >> 1, cells[i, 2] >> 1]
        parents[i], members[starts[parent] + filled[parent]] = parent, i
        filled[parent] += 1
    return parents, starts, members, coarse


@kernel
def _split(
    matrix: Sparse, diagonal: Floats, shares: Floats, kept: Floats, start: int, stop: int
) -> tuple[Integers, Integers, Floats, Integers, Integers, Floats]:
    """Return L and U of one block. Room that is left over is untouched, and takes no memory."""
    starts, columns, weights = matrix
    room = np.int64(starts[stop] - starts[start]) + 1
    lower_starts = np.zeros(stop - start + 1, np.uint32)
    upper_starts = np.zeros(stop - start + 1, np.uint32)
    lower_columns, upper_columns = np.empty(room, np.uint32), np.empty(room, np.uint32)
    lower_weights, upper_weights = np.empty(room, kept.dtype), np.empty(room, kept.dtype)
    lower = upper = np.uint64(0)
    for i in range(start, stop):
        scale, total = 1 / diagonal[i], 0.0
        for entry in range(starts[i], starts[i + 1]):
            column, weight = columns[entry], weights[entry] * scale
            total += abs(weight)
            # Both are written and one is kept, since a branch here is hard to predict.
            lower_columns[lower], lower_weights[lower] = column, weight
            upper_columns[upper], upper_weights[upper] = column, weight
            earlier = (column >= start) & (column < i)
            lower += np.uint64((weight != 0) & earlier)
            upper += np.uint64((weight != 0) & (not earlier))
        lower_starts[i - start + 1], upper_starts[i - start + 1] = lower, upper
        kept[i] = shares[i] if total > DOMINANT else 0.0
    return lower_starts, lower_columns, lower_weights, upper_starts, upper_columns, upper_weights


@kernel
def _add_rows(
    matrix: Sparse,
    diagonal: Floats,
    shares: Floats,
    family: tuple[Integers, Integers, Integers],
    coarse_diagonal: Floats,
    start: int,
    stop: int,
) -> tuple[Integers, Integers, Floats]:
    """Return some coarse rows. The parent of a row that is left out is one past the last."""
    starts, columns, weights = matrix
    parents, member_starts, members = family
    outside, rounding = len(coarse_diagonal), np.finfo(shares.dtype).eps
    room = 1
    for member in range(member_starts[start], member_starts[stop]):
        room += starts[members[member] + 1] - starts[members[member]]
    sizes = np.empty(stop - start, np.uint32)
    found, summed = np.empty(room, np.uint32), np.empty(room, np.float64)
    sums, seen = np.zeros(outside + 1, np.float64), np.zeros(outside + 1, np.uint32)
    count = np.uint64(0)
    for row in range(start, stop):
        first, total = count, 0.0
        seen[row], seen[outside], sums[row] = row + 1, row + 1, 0.0
        for member in range(member_starts[row], member_starts[row + 1]):
            i = members[member]
            if shares[i] > 0:
                total += shares[i]
                scale = shares[i] / diagonal[i]
                for entry in range(starts[i], starts[i + 1]):
                    weight = weights[entry] * scale
                    parent = parents[columns[entry]] if weight != 0 else np.uint32(outside)
                    found[count] = parent
                    count += np.uint64(seen[parent] != row + 1)
                    seen[parent] = row + 1
                    sums[parent] += weight
        for entry in range(first, count):
            summed[entry], sums[found[entry]] = sums[found[entry]], 0.0
        coarse_diagonal[row] = max(total - sums[row], rounding * total) if total > 0 else 1.0
        sums[row], sizes[row - start] = 0.0, count - first
    return sizes, found[:count], summed[:count]
