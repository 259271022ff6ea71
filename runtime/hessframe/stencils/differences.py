"""Second differences along the same lattice vectors at every node, with arms cut at the boundary.

Nodes are taken in fixed batches, whose cut arms are kept.
"""

import numpy as np

from hessframe.arrays import Floats, Integers
from hessframe.grid.narrow import SLOTS
from hessframe.grid.padding import Padding
from hessframe.machine.compiler import kernel
from hessframe.stencils.arms import Arms
from hessframe.stencils.cuts import Cuts, CutTable
from hessframe.stencils.hessian import differences

BATCH = 96  # nodes, whose differences along all directions stay in the cache


class DirectionalDifferences:
    def __init__(self, arms: Arms, vectors: Integers, scales: Floats | None = None) -> None:
        """Prepare differences along `vectors`, in cells unless each is multiplied by `scales`."""
        self.arms, self.scales = arms, np.ones(len(vectors)) if scales is None else scales
        self._narrow = np.flatnonzero((vectors**2).sum(axis=1) <= 2)
        self._slots = SLOTS[tuple(vectors[self._narrow].T + 1)] // 2
        padding = Padding(arms.nodes, int(np.abs(vectors).max()))
        self.places, self.offsets = padding.places, padding.offsets(vectors)
        self.spread = padding.spread  # lays out the values at the nodes for `of`
        self.cuts = CutTable(arms, vectors, padding)

    def of(self, nodes: Integers, values: Floats, spread: Floats) -> Floats:
        """Return the differences (vectors, nodes) of a batch, with NaN for a blocked arm."""
        cuts, narrow = self.cuts.of(nodes), self._narrow
        d = _second_differences(spread, self.places[nodes], self.offsets, self.scales, cuts)
        d[narrow] = (
            differences(self.arms.neighbours, nodes, values)[1][self._slots]
            * self.scales[narrow, None]
        )
        return d


@kernel
def _second_differences(
    spread: Floats, places: Integers, offsets: Integers, scales: Floats, known: Cuts
) -> Floats:
    """Return u_νν (directions, nodes) for a batch: first as if no arm were cut, then mended."""
    arms, length, value = known
    count = len(places)
    d = np.empty((len(offsets), count), np.float64)
    runs = np.empty(count + 1, np.int64)  # of consecutive places, along which the loop vectorises
    lines = 0
    for i in range(count + 1):
        if i == 0 or i == count or places[i] != places[i - 1] + 1:
            runs[lines] = i
            lines += 1
    cut, one, cuts = np.uint64(0), np.uint64(1), np.uint64(len(arms))
    for direction in range(len(offsets)):
        offset, scale = offsets[direction], scales[direction]
        for line in range(lines - 1):
            shift = places[runs[line]] - runs[line]
            middle = np.uint64(shift)
            forward, backward = np.uint64(shift + offset), np.uint64(shift - offset)
            for j in range(np.uint64(runs[line]), np.uint64(runs[line + 1])):
                here = spread[j + middle]
                rise, fall = spread[j + forward] - here, here - spread[j + backward]
                d[direction, j] = (rise - fall) * scale
        while cut < cuts and arms[cut] < 2 * (direction + 1) * count:
            arm = arms[cut] & ~1
            node = np.uint32((arm >> 1) - direction * count)
            p, ahead = 1.0, spread[np.uint64(places[node] + offset)]
            q, behind = 1.0, spread[np.uint64(places[node] - offset)]
            if arms[cut] == arm:
                p, ahead = length[cut], value[cut]
                cut += one
            if cut < cuts and arms[cut] == arm + 1:
                q, behind = length[cut], value[cut]
                cut += one
            here = spread[np.uint64(places[node])]
            bend = (ahead - here) * q + (behind - here) * p
            d[direction, node] = 2 * scale * bend / (p * q * (p + q))
    return d
