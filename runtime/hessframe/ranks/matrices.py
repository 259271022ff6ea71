"""Rows as a PETSc matrix. They are written once, in the form that it keeps, and it takes no copy.

That form has two blocks of compressed rows: the columns of the rank's own unknowns, and the rest.
"""

from typing import Any

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from hessframe.arrays import Floats, Integers
from hessframe.machine.compiler import kernel
from hessframe.ranks.halo import Halo
from hessframe.solvers.levels import Sparse

Block = tuple[Integers, Integers, Floats]


def shared_matrix(halo: Halo, rows: Sparse, diagonal: Floats, scale: Floats) -> Any:
    """Return scale·(diagonal + rows) at the rank's own unknowns, numbered as on all ranks."""
    count = len(halo.own)
    blocks = [
        (np.zeros(count + 1, PETSc.IntType), np.empty(room, PETSc.IntType), np.empty(room))
        for room in _rooms(*rows, halo.own, halo.numbers, halo.first)
    ]
    _split(*rows, diagonal, scale, halo.own, halo.numbers, halo.first, *blocks)
    own, rest = ((i, j[: i[-1]], entries[: i[-1]]) for i, j, entries in blocks)
    return _matrix(halo.reduce, own, rest, count)


def block_diagonal(reduce: Any, block: sparse.csr_array) -> Any:
    starts, columns = (each.astype(PETSc.IntType) for each in (block.indptr, block.indices))
    rest = np.zeros_like(starts), columns[:0], block.data[:0]
    return _matrix(reduce, (starts, columns, block.data), rest, block.shape[1])


def _matrix(reduce: Any, own: Block, rest: Block, columns: int) -> Any:
    shape = len(own[0]) - 1, columns
    sizes = tuple(zip(shape, np.sum(reduce.gather(shape), axis=0), strict=True))
    return PETSc.Mat().createAIJWithArrays(sizes, (own, rest), comm=reduce.comm)


@kernel
def _rooms(
    starts: Integers,
    columns: Integers,
    entries: Floats,
    own: Integers,
    numbers: Integers,
    first: int,
) -> tuple[int, int]:
    """Return the most entries that each block can have."""
    near, far = len(own), 0
    for unknown in own:
        for slot in range(starts[unknown], starts[unknown + 1]):
            inner = 0 <= numbers[columns[slot]] - first < len(own)
            near += (entries[slot] != 0) & inner
            far += (entries[slot] != 0) & (not inner)
    return near, far


@kernel
def _split(
    starts: Integers,
    columns: Integers,
    entries: Floats,
    diagonal: Floats,
    scale: Floats,
    own: Integers,
    numbers: Integers,
    first: int,
    inner: Block,
    outer: Block,
) -> None:
    for row, unknown in enumerate(own):
        near = _add(inner, inner[0][row], inner[0][row], row, scale[unknown] * diagonal[unknown])
        far = outer[0][row]
        for slot in range(starts[unknown], starts[unknown + 1]):
            if entries[slot] == 0 or numbers[columns[slot]] < 0:
                continue
            column, entry = numbers[columns[slot]], scale[unknown] * entries[slot]
            if 0 <= column - first < len(own):
                near = _add(inner, inner[0][row], near, column - first, entry)
            else:
                far = _add(outer, outer[0][row], far, column, entry)
        inner[0][row + 1], outer[0][row + 1] = near, far


@kernel
def _add(block: Block, start: int, stop: int, column: int, entry: float) -> int:
    """Add `entry` to the sorted row from `start` to `stop`, and return that row's new end."""
    _, columns, entries = block
    at = stop
    while at > start and columns[at - 1] > column:
        at -= 1
    if at > start and columns[at - 1] == column:
        entries[at - 1] += entry
        return stop
    for later in range(stop, at, -1):
        columns[later], entries[later] = columns[later - 1], entries[later - 1]
    columns[at], entries[at] = column, entry
    return stop + 1
