"""Aggregates that follow the matrix: Notay's double pairwise aggregation.

Smoothing leaves an error smooth only along the strong links of the rows. Blocks of cells ignore
that, and serve badly under strong anisotropy or drift. Here each unknown is paired with its
strongest neighbour, and the pairs are paired again.
"""

import numpy as np

from hessframe.arrays import Floats, Integers
from hessframe.machine.compiler import kernel
from hessframe.solvers.levels import Aggregates, Sparse, coarsen

STRONG = 0.25  # a strong link weighs at least this share of the heaviest in its row


def matched_aggregates(matrix: Sparse, diagonal: Floats, shares: Floats) -> Aggregates:
    """Return aggregates of about four unknowns. Those whose share is zero belong to none."""
    pairs = Aggregates(*_grouped(*_match(matrix, shares), shares))
    of_pairs, count = _match(coarsen(matrix, diagonal, shares, pairs)[0], np.ones(len(pairs)))
    return Aggregates(*_grouped(of_pairs[pairs.parents], count, shares))


@kernel
def _match(matrix: Sparse, shares: Floats) -> tuple[Integers, int]:
    """Return the pair of each unknown, and the number of pairs.

    An unknown whose strong neighbours are all taken joins the strongest of them.
    """
    starts, columns, weights = matrix
    parents, taken = np.zeros(len(shares), np.uint32), shares <= 0
    count = 0
    for i in range(len(shares)):
        if taken[i]:
            continue
        strongest, strongest_free, heaviest, heaviest_free = i, i, 0.0, 0.0
        for entry in range(starts[i], starts[i + 1]):
            j, weight = int(columns[entry]), weights[entry]
            if j != i and shares[j] > 0:
                if weight > heaviest:
                    strongest, heaviest = j, weight
                if weight > heaviest_free and not taken[j]:
                    strongest_free, heaviest_free = j, weight
        if heaviest_free < STRONG * heaviest:
            parents[i], taken[i] = parents[strongest], True
        else:
            parents[i] = parents[strongest_free] = count
            taken[i] = taken[strongest_free] = True
            count += 1
    return parents, max(count, 1)


@kernel
def _grouped(parents: Integers, count: int, shares: Floats) -> tuple[Integers, Integers, Integers]:
    """Return the arrays of `Aggregates`, from the parent of each unknown."""
    starts = np.zeros(count + 1, np.uint32)
    for i in range(len(parents)):
        starts[parents[i] + 1] += shares[i] > 0
    for parent in range(count):
        starts[parent + 1] += starts[parent]
    members, filled = np.empty(starts[count], np.uint32), starts.copy()
    for i in range(len(parents)):
        if shares[i] > 0:
            members[filled[parents[i]]] = i
            filled[parents[i]] += 1
    return parents, starts, members
