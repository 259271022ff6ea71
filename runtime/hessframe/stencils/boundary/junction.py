"""Exact rows on the nine narrow vectors, for nodes where Dirichlet data meet another condition.

A cut arm magnifies its weight. If that is negative, as some are in the centred row, the diagonal
can vanish. An entry a of A may be split between the two diagonals of its plane as (t ± a)/2, if t
is taken from both axes. The centred row has t = 0, and this one has the least negative weight.
"""

import numpy as np

from hessframe.arrays import Floats, Integers
from hessframe.stencils.hessian import Neighbours, centred_stencil
from hessframe.stencils.selling import ENTRIES
from hessframe.stencils.stencil import Stencil

PLANES = np.array(ENTRIES)[:, 3:].T  # the two axes of xy, xz and yz


def narrow_stencil(
    neighbours: Neighbours, nodes: Integers, matrices: Floats, drift: Floats | None = None
) -> Stencil:
    """Return the stencil of tr(A D²u) + b·∇u. It is the centred one where no arm is cut."""
    stencil, ends = centred_stencil(matrices, drift), neighbours.table[nodes]
    cut = np.flatnonzero((ends < 0).any(axis=1))
    if not len(cut):
        return stencil
    ends, weights, rows = ends[cut], stencil.second[cut], np.arange(len(cut))
    lengths = np.where(ends < 0, neighbours.length[np.maximum(~ends, 0)], 1)
    prices = 1 / (lengths[:, ::2] * lengths[:, 1::2])
    negative = np.arange(3, 9, 2) + (matrices[cut, 3:] > 0)
    gains = np.take_along_axis(prices, negative, axis=1) / 2
    for plane in np.argsort(-gains, axis=1).T:
        axes, gain = (rows[:, None], PLANES[plane]), gains[rows, plane]
        # t may pass an axis's own weight only where the diagonal gains more than that axis loses.
        room = np.where(prices[axes] < gain[:, None], np.inf, np.maximum(weights[axes], 0))
        either = np.maximum(weights[axes].max(axis=1), 0)
        most = np.minimum(
            room.min(axis=1), np.where(prices[axes].sum(axis=1) < gain, np.inf, either)
        )
        t = np.minimum(most, -2 * weights[rows, negative[rows, plane]])
        weights[axes] -= t[:, None]
        weights[rows[:, None], 3 + 2 * plane[:, None] + (0, 1)] += t[:, None] / 2
    stencil.second[cut] = weights
    return stencil


def junction_shifts(neighbours: Neighbours, nodes: Integers, matrices: Floats) -> Floats:
    """Return what `narrow_stencil` adds to the weights (m, 9) of the centred one."""
    return narrow_stencil(neighbours, nodes, matrices).second - centred_stencil(matrices).second
