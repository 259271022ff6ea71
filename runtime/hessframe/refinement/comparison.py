"""How far a solution lies from that of a coarser grid."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hessframe.arrays import Floats
from hessframe.schemes.lattice import LatticeScheme
from hessframe.stencils.hessian import differences, hessian_from
from hessframe.stencils.selling import ENTRIES, TWICE_MIXED


class Coarser(NamedTuple):
    points: Floats  # its nodes
    values: Floats
    gap: float  # from the grid that is coarser still, or NaN


def size_of(scheme: LatticeScheme, changes: Floats) -> float:
    """In the maximum norm, and up to a constant where u is, or where a balance has set that."""
    if scheme.balanced or (scheme.problem.up_to_constant and not scheme.problem.floating):
        return scheme.team.ptp(changes) / 2
    return scheme.team.largest(changes)


def bends(function: Callable[[Floats], Floats], points: Floats, steps: Floats) -> Floats:
    """The sum of the second differences along `steps`, as far as they are defined.

    Multilinear interpolation errs by a twelfth of that, in the mean over a cell.
    """
    here = function(points)
    each = [function(points + step) + function(points - step) - 2 * here for step in steps]
    return np.nansum(each, axis=0)


def gap(scheme: LatticeScheme, values: Floats, coarser: Coarser | None) -> float:
    """At the coarser nodes, by Taylor's formula at the nearest node. NaN if there are none."""
    if coarser is None:
        return np.nan
    nodes = scheme.grid.index.take(scheme.lattice.nearest(coarser.points))
    if not scheme.team.any(len(found := np.flatnonzero(nodes >= 0))):
        return np.nan
    nodes = nodes[found]
    places = scheme.lattice.coordinates(coarser.points[found])
    offsets = scheme.lattice.shortest(places - scheme.grid.cells[nodes]).T
    finer = values[nodes]
    if np.abs(offsets).max(initial=0) > 1e-6:
        first, second = differences(scheme.arms.neighbours, nodes, values)
        squares = TWICE_MIXED[:, None] * offsets[ENTRIES[0]] * offsets[ENTRIES[1]]
        finer += (first * offsets).sum(axis=0) + (hessian_from(second) * squares).sum(axis=0) / 2
    return size_of(scheme, finer - coarser.values[found])
