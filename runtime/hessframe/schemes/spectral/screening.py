"""Try the same rows at many nodes, by vector instructions. A row that leaves the nodes loses."""

import numpy as np

from hessframe.arrays import Floats, Integers
from hessframe.grid.nodes import Nodes
from hessframe.grid.padding import Padding
from hessframe.machine.compiler import kernel
from hessframe.machine.threads import in_blocks
from hessframe.schemes.spectral.kept import KeptRows, Selection

BLOCK = 8000
RUN = 128  # nodes in a line are taken at once


def screen(
    grid: Nodes,
    kept: KeptRows,
    nodes: Integers,
    rows: tuple[Integers, Floats, Floats],
    selection: Selection,
) -> tuple[Integers, Integers]:
    """Return the `nodes` where a row beats the kept one by the margin, and the best row at each.

    `rows` are vectors (r, arms, 3), their weights (r, arms), and offsets and gains (r, 2).
    """
    vectors, weights, sources = rows
    padding = Padding(grid, int(np.abs(vectors).max(initial=1)))
    spread = padding.spread(kept.sense * selection.values)
    flat = padding.offsets(vectors), weights, kept.sense * kept.square * sources

    def search(start: int, stop: int) -> Integers:
        part = nodes[start:stop]
        bar = np.maximum(kept.sense * kept.residual[part], 0) + selection.margin
        return _best_rows(spread, padding.places[part], selection.level[part], bar, flat)

    best = np.concatenate(in_blocks(search, len(nodes), BLOCK))
    return nodes[best >= 0], best[best >= 0]


@kernel
def _best_rows(
    spread: Floats,
    places: Integers,
    level: Floats,
    bar: Floats,
    rows: tuple[Integers, Floats, Floats],
) -> Integers:
    """Return the row whose residual is farthest above `bar` at each node, or −1 if none is."""
    offsets, weights, sources = rows
    best, work = np.full(len(places), -1, np.int64), np.empty(RUN, np.float64)
    start = 0
    while start < len(places):
        stop = start + 1
        while stop < min(len(places), start + RUN) and places[stop] == places[stop - 1] + 1:
            stop += 1
        first, size, here = np.uint64(start), np.uint64(stop - start), np.uint64(places[start])
        for row in range(len(offsets)):
            for i in range(size):
                work[i] = sources[row, 0] + sources[row, 1] * level[first + i]
            for arm in range(offsets.shape[1]):
                weight = weights[row, arm]
                ahead = np.uint64(places[start] + offsets[row, arm])
                behind = np.uint64(places[start] - offsets[row, arm])
                for i in range(size):
                    second = spread[ahead + i] + spread[behind + i] - 2 * spread[here + i]
                    work[i] -= weight * second
            for i in range(size):
                better = work[i] > bar[first + i]
                best[first + i] = row if better else best[first + i]
                bar[first + i] = work[i] if better else bar[first + i]
        start = stop
    return best
