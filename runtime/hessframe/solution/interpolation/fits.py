"""A cubic polynomial about each node of the rim, by weighted least squares.

The fit passes through the node's own value and uses the nodes within a few links of it, with their
boundary points. Its cubic terms are kept as far as they explain what the quadratic ones leave: in
full on smooth data, where they raise the order, and hardly at all at a kink or in noise.

A polynomial is its 20 Taylor coefficients in lattice units, in the order
    1;  x, y, z;  xx, yy, zz, xy, xz, yz;  xxx, yyy, zzz, xxy, xxz, xyy, yyz, xzz, yzz, xyz.
"""

from typing import NamedTuple

import numpy as np

from hessframe.arrays import Floats, Integers, Mask
from hessframe.machine.compiler import kernel
from hessframe.machine.threads import in_blocks
from hessframe.solution.interpolation.graph import Graph, Neighbourhoods, neighbourhoods

TERMS = 20
_QUADRATIC = 10  # terms up to the second degree
_WITH_Z = (3, 6, 8, 9, 12, 14, 16, 17, 18, 19)
_RIDGE = 1e-5  # on the cubic terms, which a thin wall leaves undetermined
_WELL_POSED = 2e-3  # the least pivot, as a share of the total weight
_BOUNDARY_WEIGHT = 0.5  # as boundary points lie closer together than nodes
_HALF_TRUST_MISFIT = 1 / 8  # cubic terms that leave this share of the squared misfit are halved


class Boundary(NamedTuple):
    """Boundary points by their home. Rim node r has those from `starts[r]` to `starts[r + 1]`."""

    starts: Integers
    positions: Floats
    values: Floats


def boundary_by_home(graph: Graph, homes: Integers, positions: Floats, values: Floats) -> Boundary:
    slots = graph.slots[tuple(homes.T)]
    order = np.argsort(slots, kind="stable")
    starts = np.searchsorted(slots[order], np.arange(len(graph.rim) + 1))
    return Boundary(starts, positions[order], values[order])


def fit_rim(grid: Floats, graph: Graph, boundary: Boundary) -> Floats:
    """Return the polynomials (r, 20) of all the rim nodes."""
    boundary = _thinned(graph, boundary)
    polynomials = np.zeros((len(graph.rim), TERMS))

    def work(start: int, stop: int) -> None:
        slots = np.arange(start, stop)
        # Widen the neighbourhood where the data do not determine a cubic, and again if not even a
        # quadratic.
        for hops, terms in ((2, TERMS), (3, _QUADRATIC), (5, 0)):
            around = neighbourhoods(graph, graph.rim[slots], hops)
            settled = np.empty(len(slots), bool)
            _fit(grid, graph.slots, boundary, around, hops + 0.9, terms, polynomials, settled)
            slots = slots[~settled]

    in_blocks(work, len(graph.rim), 512)
    return polynomials


def _thinned(graph: Graph, boundary: Boundary) -> Boundary:
    """Return one boundary point per cube of side ½, so that no cluster biases or slows a fit."""
    slots = np.repeat(np.arange(len(graph.rim)), np.diff(boundary.starts))
    cubes = np.rint(2 * (boundary.positions - graph.rim[slots])).astype(np.int64) % 64
    kept = np.sort(np.unique(slots * 64**3 + cubes @ (64**2, 64, 1), return_index=True)[1])
    return Boundary(
        np.searchsorted(kept, boundary.starts), boundary.positions[kept], boundary.values[kept]
    )


@kernel
def _fit(
    grid: Floats,
    slots: Integers,
    boundary: Boundary,
    around: Neighbourhoods,
    radius: float,
    needed: int,
    polynomials: Floats,
    settled: Mask,
) -> None:
    """Fit each seed's polynomial.

    Set `settled` where its first `needed` terms are well determined.
    """
    rows = np.empty((8 * int(2 * radius + 2) ** 3, TERMS))
    factor, scratch = np.empty((TERMS, TERMS)), np.empty(TERMS)
    members = around.members
    for seed in range(len(settled)):
        first = around.starts[seed]
        x, y, z = members[first, 0], members[first, 1], members[first, 2]
        count, total = 0, 0.0
        for member in range(first, around.starts[seed + 1]):
            i, j, k = members[member, 0], members[member, 1], members[member, 2]
            slot = slots[i, j, k]
            begin, end = (boundary.starts[slot], boundary.starts[slot + 1]) if slot >= 0 else (0, 0)
            for point in range(begin, end + 1):  # the last round takes the node itself
                a, b, c, value, weight = float(i), float(j), float(k), grid[i, j, k], 1.0
                if point < end:
                    a, b = boundary.positions[point, 0], boundary.positions[point, 1]
                    c, value = boundary.positions[point, 2], boundary.values[point]
                    weight = _BOUNDARY_WEIGHT
                a, b, c = a - x, b - y, c - z
                gap = a * a + b * b + c * c
                if 0 < gap < radius * radius and count < len(rows):
                    weight /= (1 + gap) ** 3
                    _row(a, b, c, value - grid[x, y, z], np.sqrt(weight), rows[count])
                    count, total = count + 1, total + weight

        pivot = _factorise(rows[:count], total, needed, grid.shape[2] == 3, factor)
        settled[seed] = pivot >= _WELL_POSED * total
        polynomial = polynomials[slots[x, y, z]]
        polynomial[:] = 0.0
        for terms in (_QUADRATIC, TERMS):  # the second pass is also iterative refinement
            _linearise(rows[:count], factor, terms, scratch, polynomial)
        polynomial[0] = grid[x, y, z]


@kernel
def _row(x: float, y: float, z: float, rise: float, scale: float, row: Floats) -> None:
    """Write one sample's equation to `row`. The constant term's place holds the datum `rise`."""
    xx, yy, zz = x * x / 2, y * y / 2, z * z / 2
    row[0], row[1], row[2], row[3] = rise, x, y, z
    row[4], row[5], row[6], row[7], row[8], row[9] = xx, yy, zz, x * y, x * z, y * z
    row[10], row[11], row[12], row[19] = xx * x / 3, yy * y / 3, zz * z / 3, x * y * z
    row[13], row[14], row[15] = xx * y, xx * z, x * yy
    row[16], row[17], row[18] = yy * z, x * zz, y * zz
    for term in range(TERMS):
        row[term] *= scale


@kernel
def _factorise(rows: Floats, total: float, needed: int, planar: bool, factor: Floats) -> float:
    """Write the normal matrix's Cholesky factor, diagonal inverted; return the least needed pivot.

    A term that the data cannot tell from the earlier ones gets a zero column, and so stays zero.
    """
    factor[:] = 0.0
    for sample in range(len(rows)):
        for i in range(1, TERMS):
            entry = rows[sample, i]
            for j in range(TERMS):  # whole rows, which vectorise
                factor[i, j] += entry * rows[sample, j]
    least = np.inf
    for j in range(1, TERMS):
        if planar and j in _WITH_Z:
            factor[j, j] = total
        elif j >= _QUADRATIC:
            factor[j, j] += _RIDGE * total
        for i in range(j, TERMS):
            entry = factor[i, j]
            for k in range(1, j):
                entry -= factor[i, k] * factor[j, k]
            if i > j:
                factor[i, j] = entry * factor[j, j]
            else:
                factor[j, j] = 1 / np.sqrt(entry) if entry > 1e-11 * total else 0.0
                least = min(least, entry) if j < needed else least
    return least


@kernel
def _linearise(rows: Floats, factor: Floats, terms: int, step: Floats, polynomial: Floats) -> None:
    """Add to the quadratic `polynomial` the fit of its residual by the first `terms` terms."""
    step[:] = 0.0
    misfit = 0.0
    for sample in range(len(rows)):
        residual = rows[sample, 0]
        for term in range(1, _QUADRATIC):
            residual -= rows[sample, term] * polynomial[term]
        misfit += residual * residual
        for term in range(TERMS):
            step[term] += residual * rows[sample, term]
    explained = 0.0
    for i in range(1, terms):
        for k in range(1, i):
            step[i] -= factor[i, k] * step[k]
        step[i] *= factor[i, i]
        explained += step[i] * step[i]
    unexplained = 1 - explained / misfit if misfit > 0 else 1.0
    trust = 1 / (1 + (unexplained / _HALF_TRUST_MISFIT) ** 4)
    for i in range(terms - 1, 0, -1):
        if i >= _QUADRATIC:
            step[i] *= trust
        for k in range(i + 1, terms):
            step[i] -= factor[k, i] * step[k]
        step[i] *= factor[i, i]
        polynomial[i] += step[i]
