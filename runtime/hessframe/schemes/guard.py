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
from hessframe.equations.forms import Tangent
from hessframe.schemes.search import BATCH, FrameSearch, Handicap
from hessframe.stencils.hessian import hessians
from hessframe.threads import in_blocks

BLOCK = 8192
STEEP = 2.5  # a Hessian this many times its neighbour's, at the boundary, is not resolved
STEEP_SHARE = 1 / 8  # of the handicap is left there


class Guard:
    def __init__(self, search: FrameSearch, width: int, floor: float) -> None:
        """`floor` is the least weight of a tangent that the lattice row can follow."""
        self.search, self.floor, self.arms = search, floor, search.arms
        n, count = self.arms.nodes.lattice.n, len(self.arms.nodes)
        self.slack = min(width / n, n**-0.5) + 4 * search.squares / n**2
        self._residual, self._size, self._least_weight = np.empty((3, count))

    def observe(self, part: slice, eigenvalues: Floats, tangent: Tangent, level: Floats) -> None:
        """Note the equation's tangent at the discrete Hessian."""
        self._residual[part] = tangent.at(eigenvalues, level)
        self._size[part] = np.abs(eigenvalues).max(axis=0)
        self._least_weight[part] = tangent.weights.min(axis=0)

    def plan(self, values: Floats, spread: Floats, level: Floats) -> tuple[Integers, Handicap]:
        """The first node of each batch that must be searched, and the handicap."""
        equation, count = self.search.equation, len(level)
        typical = self._size[:: count // 1000 + 1].mean()
        scale = equation.curvature(level)
        if scale is None:
            scale = typical * np.minimum(self._least_weight / self.floor, 1)
        suspect = self._may_win(values, spread, scale) | (self._least_weight < self.floor)
        starts = np.arange(0, count, BATCH)
        steep = np.zeros(len(starts), bool)
        steep[self._steep(typical) // BATCH] = True
        scale = scale * np.where(steep, STEEP_SHARE, 1).repeat(BATCH)[:count]
        return starts[np.logical_or.reduceat(suspect, starts) | steep], Handicap(
            equation.sense * self.slack, scale
        )

    def _steep(self, typical: float) -> Integers:
        """The nodes next to Dirichlet data where the Hessian blows up. Cut frames matter there."""
        nodes = self.arms.next_to_given
        nodes = nodes[self._size[nodes] > typical]
        near = self.arms.neighbours.table[nodes, :6]
        near = np.where((near >= 0) & (near < len(self._size)), near, nodes[:, None])
        return nodes[self._size[nodes] > STEEP * self._size[near].min(axis=1)]

    def _may_win(self, values: Floats, spread: Floats, scale: Floats) -> Mask:
        search, grid = self.search, self.arms.nodes
        sense, square = float(search.equation.sense), grid.lattice.h**2

        def screen(start: int, stop: int) -> Mask:
            part = slice(start, stop)
            hessian = hessians(self.arms.neighbours, np.arange(start, stop), values)
            nodes = (search.places[part], grid.clearance[part], hessian, square * scale[part])
            least = _least_excess(spread, *nodes, search.vectors, search.offsets, self.slack, sense)
            return least < sense * square * self._residual[part]

        return np.concatenate(in_blocks(screen, len(grid), BLOCK))


@summing_kernel
def _least_excess(
    spread: Floats,
    places: Integers,
    clearance: Floats,
    hessian: Floats,
    scale: Floats,
    vectors: Integers,
    offsets: Integers,
    slack: Floats,
    sense: float,
) -> Floats:
    """The least of sense·(d − νᵀHν) + slack·scale over the directions that fit within `clearance`.

    `vectors` are sorted by length, and `slack` has one factor for each. Lengths count in cells.
    The inner loop runs along a line of the lattice, and vectorises.
    """
    count = len(places)
    least = np.full(count, np.inf)
    start = 0
    while start < count:
        stop = start + 1
        while stop < count and places[stop] == places[stop - 1] + 1:
            stop += 1
        first, last, shift = start, stop, places[start] - start
        for direction in range(len(vectors)):
            x, y, z = vectors[direction, 0], vectors[direction, 1], vectors[direction, 2]
            square = np.float64(x * x + y * y + z * z)
            length = np.sqrt(square)
            while first < last and clearance[first] < length:
                first += 1
            while first < last and clearance[last - 1] < length:
                last -= 1
            if first == last:
                break
            ahead, behind = (
                np.uint64(shift + offsets[direction]),
                np.uint64(shift - offsets[direction]),
            )
            xx, yy, zz, xy, xz, yz = (
                x * x * 1.0,
                y * y * 1.0,
                z * z * 1.0,
                x * y * 2.0,
                x * z * 2.0,
                y * z * 2.0,
            )
            factor, handicap = sense / square, slack[direction]
            for i in range(np.uint64(first), np.uint64(last)):
                d = spread[i + ahead] + spread[i + behind] - 2 * spread[i + np.uint64(shift)]
                d -= xx * hessian[0, i] + yy * hessian[1, i] + zz * hessian[2, i]
                d -= xy * hessian[3, i] + xz * hessian[4, i] + yz * hessian[5, i]
                excess = factor * d + handicap * scale[i]
                least[i] = excess if (excess < least[i]) & (clearance[i] >= length) else least[i]
        start = stop
    return least
