"""The guard of the adaptive scheme: how much the frames are handicapped, and where one may win.

A frame competes with each second derivative moved by slack·scale in the lattice row's favour. The
slack tends to zero with h, yet exceeds the truncation error of a long arm on a smooth u. The scale
is a second derivative, and is zero where the equation degenerates.

Mostly no frame can win, and that is quick to prove. Let e be the least excess of a handicapped
second difference over νᵀHν, with H the discrete Hessian. By the paper's lemma, the residual of
every frame that fits in the domain is at most that of the matrix H + e·I.
"""

import numpy as np

from hessframe.arrays import Floats, Integers, Mask
from hessframe.compiler import summing_kernel
from hessframe.schemes.lattice_row import LatticeRows
from hessframe.schemes.search import BATCH, FrameSearch, Handicap
from hessframe.stencils.hessian import hessians
from hessframe.stencils.selling import packed
from hessframe.threads import in_blocks

BLOCK = 16_000
RUN, LANES = 128, 16
STEEP = 2.5  # a Hessian this many times its neighbour's, at the boundary, is not resolved
STEEP_SHARE = 1 / 8  # of the handicap is left there


class Guard:
    def __init__(self, search: FrameSearch, rows: LatticeRows, width: int) -> None:
        self.search, self.rows, self.arms = search, rows, search.arms
        n = self.arms.nodes.lattice.n
        self.slack = min(width / n, n**-0.5) + 4 * search.squares / n**2
        # Convergence needs only that the frames grow wide, so those of half the width are screened.
        widths = np.abs(search.vectors[search.frames]).max(axis=(1, 2))
        screened = np.unique(search.frames[2 * widths <= width + 1])
        vectors, squares = search.vectors[screened], search.squares[screened]
        # For each direction: the factors of H in vᵀHv, then −slack·|v|², |v|² and |v|.
        products = packed(vectors[:, :, None] * vectors[:, None, :])
        products[:, 3:] *= 2
        slack = self.slack[screened] * squares
        self._terms = np.column_stack([products, -slack, squares, np.sqrt(squares)])
        self._offsets = search.offsets[screened]

    def plan(self, values: Floats, spread: Floats, level: Floats) -> tuple[Integers, Handicap]:
        """The first node of each batch that must be searched, and the handicap."""
        equation, count = self.search.equation, len(level)
        typical = self.rows.size[:: count // 1000 + 1].mean()
        scale = equation.curvature(level)
        if scale is None:
            scale = typical * np.minimum(self.rows.least_weight / self.rows.floor, 1)
        suspect = self._may_win(values, spread, scale) | (self.rows.least_weight < self.rows.floor)
        starts = np.arange(0, count, BATCH)
        steep = np.zeros(len(starts), bool)
        steep[self._steep(typical) // BATCH] = True
        scale = scale * np.where(steep, STEEP_SHARE, 1).repeat(BATCH)[:count]
        searched = np.logical_or.reduceat(suspect, starts) | steep
        return starts[searched], Handicap(equation.sense * self.slack, scale)

    def _steep(self, typical: float) -> Integers:
        """The nodes next to Dirichlet data where the Hessian blows up. Cut frames matter there."""
        nodes = self.arms.next_to_given
        nodes = nodes[self.rows.size[nodes] > typical]
        near = self.arms.neighbours.table[nodes, :6]
        near = np.where((near >= 0) & (near < len(self.rows.size)), near, nodes[:, None])
        return nodes[self.rows.size[nodes] > STEEP * self.rows.size[near].min(axis=1)]

    def _may_win(self, values: Floats, spread: Floats, scale: Floats) -> Mask:
        search, grid = self.search, self.arms.nodes
        sense, square = float(search.equation.sense), grid.lattice.h**2

        def screen(start: int, stop: int) -> Mask:
            part = slice(start, stop)
            hessian = hessians(self.arms.neighbours, np.arange(start, stop), values)
            bounds = np.vstack(
                [
                    sense * hessian,
                    square * scale[part],
                    sense * square * self.rows.residual[part],
                    grid.clearance[part],
                ]
            )
            return _violated(spread, search.places[part], bounds, self._offsets, self._terms, sense)

        return np.concatenate(in_blocks(screen, len(grid), BLOCK))


@summing_kernel
def _violated(
    spread: Floats, places: Integers, bounds: Floats, offsets: Integers, terms: Floats, sense: float
) -> Mask:
    """Mark each run of nodes where sense·d < terms·bounds for a direction that fits.

    The last row of `bounds` is the clearance, and the last of `terms` the length, by which the
    directions are sorted. The inner loop stores nothing and fills whole vectors, to be fast.
    """
    marked = np.zeros(len(places), np.bool_)
    work = np.zeros((9, RUN + LANES), np.float64)
    start = 0
    while start < len(places):
        stop = start + 1
        while stop < min(len(places), start + RUN) and places[stop] == places[stop - 1] + 1:
            stop += 1
        for row in range(9):
            for i in range(np.uint64(stop - start)):
                work[row, i] = bounds[row, np.uint64(start) + i]
        for i in range(np.uint64(stop - start), np.uint64(stop - start + LANES)):
            work[8, i] = 0.0
        first, last, found = 0, stop - start, 0
        for direction in range(len(offsets)):
            length = terms[direction, 8]
            while first < last and work[8, first] < length:
                first += 1
            while first < last and work[8, last - 1] < length:
                last -= 1
            if first == last or found:
                break
            here = np.uint64(places[start])
            ahead = np.uint64(places[start] + offsets[direction])
            behind = np.uint64(places[start] - offsets[direction])
            for i in range(np.uint64(first), np.uint64(last + (first - last) % LANES)):
                d = sense * (spread[ahead + i] + spread[behind + i] - 2 * spread[here + i])
                for row in range(8):
                    d -= terms[direction, row] * work[row, i]
                found += (d < 0) & (work[8, i] >= length)
        for i in range(start, stop):
            marked[i] = found > 0
        start = stop
    return marked
