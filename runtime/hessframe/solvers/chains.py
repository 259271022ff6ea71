"""More smoothing for rows that are all but one second difference, as where u is flat.

Such rows link the unknowns in chains. One sweep leaves an error on them that no aggregate of
neighbouring cells can remove, so they get many.
"""

from typing import NamedTuple

import numpy as np

from hessframe.arrays import Floats, Integers
from hessframe.machine.compiler import kernel
from hessframe.system import Rows

HEAVY = 0.9  # in a chain, the two heaviest weights of a row make up this share of its diagonal
EFFORT, MOST_SWEEPS = 4, 20  # the sweeps cost at most as much as so many over all rows


class Chains(NamedTuple):
    unknowns: Integers
    starts: Integers
    columns: Integers
    weights: Floats  # over the diagonal

    @classmethod
    def of(cls, rows: Rows, diagonal: Floats, precision: type) -> "Chains":
        *indices, weights = _chains(rows.columns, rows.weights, diagonal)
        return cls._make([*indices, weights.astype(precision)])

    def smooth(self, b: Floats, x: Floats) -> None:
        """Sweep over the chains, forward and backward in turn."""
        _sweep(*self, b, x, min(EFFORT * len(x) // max(len(self.unknowns), 1), MOST_SWEEPS))


@kernel
def _chains(
    columns: Integers, weights: Floats, diagonal: Floats
) -> tuple[Integers, Integers, Integers, Floats]:
    unknowns, starts = np.empty(len(diagonal), np.uint32), np.zeros(len(diagonal) + 1, np.uint32)
    ends, shares, count = np.empty(columns.size, np.uint32), np.empty(columns.size), 0
    for row in range(len(diagonal)):
        first = second = 0.0
        for slot in range(columns.shape[1]):
            first, second = (
                max(first, weights[row, slot]),
                max(second, min(first, weights[row, slot])),
            )
        if first + second >= HEAVY * diagonal[row]:
            entry = starts[count]
            for slot in range(columns.shape[1]):
                ends[entry], shares[entry] = columns[row, slot], weights[row, slot] / diagonal[row]
                entry += weights[row, slot] != 0
            unknowns[count], starts[count + 1], count = row, entry, count + 1
    return unknowns[:count], starts[: count + 1], ends[: starts[count]], shares[: starts[count]]


@kernel
def _sweep(
    unknowns: Integers,
    starts: Integers,
    columns: Integers,
    weights: Floats,
    b: Floats,
    x: Floats,
    sweeps: int,
) -> None:
    for turn in range(sweeps):
        for step in range(len(unknowns)):
            row = np.uint32(len(unknowns) - 1 - step if turn & 1 else step)
            total = b[unknowns[row]]
            for entry in range(starts[row], starts[row + 1]):
                total += weights[entry] * x[columns[entry]]
            x[unknowns[row]] = total
