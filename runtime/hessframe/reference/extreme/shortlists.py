"""The least second difference over all of E_k, with stencils for only a few directions at a node.

A stencil for every direction at every node would cost too much memory and time. So each node keeps
the best that it has met, and a review builds those of the `contenders`.
"""

import numpy as np

from hessframe.arrays import Floats, Integers
from hessframe.machine.compiler import inner_kernel, kernel
from hessframe.machine.threads import in_blocks
from hessframe.reference.extreme.contenders import Contenders, Known
from hessframe.reference.generalised import ARMS, StencilBuilder, Stencils
from hessframe.system import Rows

LENGTH = 16
BLOCK = 256  # nodes are reviewed at once


class Shortlists:
    def __init__(self, builder: StencilBuilder) -> None:
        self.builder, self.contenders = builder, Contenders(builder)
        nodes, self.square = builder.cloud.nodes, builder.cloud.lattice.h**2
        self.directions = np.full((nodes, LENGTH), -1, np.int32)  # −1 for an empty place
        shape = nodes, LENGTH, ARMS
        self.stencils = Stencils(np.zeros(shape, np.int32), np.zeros(shape))

    @property
    def empty(self) -> bool:
        return bool(self.directions[0, 0] < 0)

    def write_least(self, values: Floats, start: int, stop: int, rows: Rows) -> Floats:
        """Return these nodes' least differences, and write their negatives into `rows`."""
        return _write_least(
            self.directions, self.stencils, values, (start, stop, 1 / self.square), rows
        )

    def review(self, values: Floats, levels: Floats, share: float = 1) -> None:
        """Make sure that each node's list has its least difference, if that is under its level."""
        if self.empty:
            self.directions[:, 0] = 0
            first = self.builder(np.arange(len(levels)), self.directions[:, 0])
            self.stencils.columns[:, 0], self.stencils.weights[:, 0] = first
        size = max(np.abs(values).max(), 1e-290)  # single precision must hold the differences
        values, levels = values / size, levels / size
        self.contenders.load(values)
        units = self.builder.octants.axes[:, 0]

        def review_block(start: int, stop: int) -> None:
            d = _differences(self.directions, self.stencils, values, start, stop)
            best = np.arange(start, stop), d.argmin(axis=1)
            known = Known(
                self.directions[start:stop],
                Stencils._make(array[best] for array in self.stencils),
                units[self.directions[best]],
                d.min(axis=1),
                self.square * levels[start:stop],
            )
            found = self.contenders.among(start, known, share)
            _admit(self.directions, self.stencils, values, (start, d), found, self.builder(*found))

        in_blocks(review_block, len(levels), BLOCK)


@inner_kernel
def _difference(stencils: Stencils, values: Floats, i: np.uint64, place: int) -> float:
    total = 0.0
    for arm in range(ARMS):
        other = values[np.uint32(stencils.columns[i, place, arm])]
        total += stencils.weights[i, place, arm] * (other - values[i])
    return total


@kernel
def _differences(
    directions: Integers, stencils: Stencils, values: Floats, start: int, stop: int
) -> Floats:
    """Return the differences (nodes, places) in cells, with inf at an empty place."""
    d = np.full((stop - start, LENGTH), np.inf)
    for row in range(stop - start):
        for place in range(LENGTH):
            if directions[start + row, place] >= 0:
                d[row, place] = _difference(stencils, values, np.uint64(start + row), place)
    return d


@kernel
def _admit(
    directions: Integers,
    stencils: Stencils,
    values: Floats,
    listed: tuple[int, Floats],
    found: Integers,
    new: Stencils,
) -> None:
    """Let each `new` stencil replace its node's worst, if it is better.

    `found` holds their nodes and directions, and `listed` a first node and the lists' differences.
    """
    start, d = listed
    for k in range(found.shape[1]):
        i, total, worst = found[0, k], 0.0, 0
        for arm in range(ARMS):
            total += new.weights[k, arm] * (values[new.columns[k, arm]] - values[i])
        for place in range(1, LENGTH):
            worst = place if d[i - start, place] > d[i - start, worst] else worst
        if total < d[i - start, worst]:
            d[i - start, worst], directions[i, worst] = total, found[1, k]
            for arm in range(ARMS):
                stencils.columns[i, worst, arm] = new.columns[k, arm]
                stencils.weights[i, worst, arm] = new.weights[k, arm]


@kernel
def _write_least(
    directions: Integers,
    stencils: Stencils,
    values: Floats,
    part: tuple[int, int, float],
    rows: Rows,
) -> Floats:
    """Do the work of `write_least`. `part` holds the range of the nodes, and 1/h²."""
    (start, stop, scale), (row_columns, row_weights, diagonals) = part, rows
    least = np.empty(stop - start)
    for row in range(stop - start):
        i, best, lowest, diagonal = np.uint64(start + row), 0, np.inf, 0.0
        for place in range(LENGTH):
            if directions[i, place] < 0:
                break
            d = _difference(stencils, values, i, place)
            best, lowest = place if d < lowest else best, min(lowest, d)
        for arm in range(ARMS):
            column, share = stencils.columns[i, best, arm], scale * stencils.weights[i, best, arm]
            unknown = column < len(diagonals)  # a Dirichlet value has no column
            row_columns[i, arm], row_weights[i, arm] = column * unknown, share * unknown
            diagonal += share
        diagonals[i], least[row] = diagonal, scale * lowest
    return least
