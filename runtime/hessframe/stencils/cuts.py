"""Every wide arm of a batch of nodes that meets the boundary, found once and kept while it fits."""

import threading
from typing import NamedTuple

import numpy as np

from hessframe.arrays import Floats, Integers, Mask
from hessframe.compiler import kernel
from hessframe.memory import available_memory
from hessframe.stencils.arms import Arms

SLAB = 10_000_000  # arms. Kept one by one among temporaries, they would fragment the heap.
BYTES_PER_ARM = 20


class Cuts(NamedTuple):
    """The arms of a batch that meet the boundary, in order. A blocked one has the value NaN."""

    arms: Integers  # 2·(direction·batch + node) + side
    length: Floats
    value: Floats


class CutTable:
    """For `vectors` that begin with the nine narrow ones, in at most a quarter of free memory."""

    def __init__(self, arms: Arms, vectors: Integers) -> None:
        self.arms, self.vectors = arms, vectors
        self._kept: dict[int, Cuts] = {}
        self._free = Cuts(np.empty(0, np.int32), np.empty(0), np.empty(0))
        self._room, self._lock = available_memory() // 4 // BYTES_PER_ARM, threading.Lock()

    def of(self, nodes: Integers) -> Cuts:
        if (cuts := self._kept.get(nodes[0])) is None:
            cuts = self._find(nodes)
            with self._lock:
                self._keep(nodes[0], cuts)
        return cuts

    def _find(self, nodes: Integers) -> Cuts:
        grid, convex = self.arms.nodes, self.arms.problem.domain.convex
        found = _doubtful(grid.index, grid.cells, grid.clearance, convex, self.vectors, nodes)
        arms, owners, vectors, landed = found
        if not self.arms.has_given:  # an arm that ends on no node is then blocked, and reads NaN
            arms, owners, vectors, landed = (
                arms[landed],
                owners[landed],
                vectors[landed],
                landed[landed],
            )
        cut = self.arms.crossings(owners, vectors, landed)
        return Cuts(arms[cut.which], cut.length, np.where(cut.given, cut.value, np.nan))

    def _keep(self, key: int, cuts: Cuts) -> None:
        count = len(cuts.arms)
        if count > len(self._free.arms):
            size = min(max(SLAB, count), self._room)
            if size < count:
                return
            self._free = Cuts._make(np.empty(size, array.dtype) for array in cuts)
            self._room -= size
        self._kept[key] = Cuts._make(array[:count] for array in self._free)
        self._free = Cuts._make(array[count:] for array in self._free)
        for kept, array in zip(self._kept[key], cuts, strict=True):
            kept[:] = array


@kernel
def _doubtful(
    index: Integers,
    cells: Integers,
    clearance: Floats,
    convex: bool,
    vectors: Integers,
    nodes: Integers,
) -> tuple[Integers, Integers, Integers, Mask]:
    """The wide arms that may leave the domain, their nodes and vectors, and if they end on one."""
    room = 2 * len(vectors) * len(nodes)
    arms, owners = np.empty(room, np.int32), np.empty(room, np.int64)
    signed, landed = np.empty((room, 3), np.int32), np.empty(room, np.bool_)
    count = 0
    nx, ny, nz = index.shape
    for direction in range(9, len(vectors)):
        length = np.sqrt(
            vectors[direction, 0] ** 2 + vectors[direction, 1] ** 2 + vectors[direction, 2] ** 2
        )
        for row in range(len(nodes)):
            node = np.uint32(nodes[row])
            for side in range(2 if clearance[node] <= length else 0):
                sign = 1 - 2 * side
                x, y, z = (
                    sign * vectors[direction, 0],
                    sign * vectors[direction, 1],
                    sign * vectors[direction, 2],
                )
                i, j, k = cells[node, 0] + x, cells[node, 1] + y, cells[node, 2] + z
                end = index[i, j, k] if 0 <= i < nx and 0 <= j < ny and 0 <= k < nz else -1
                if end < 0 or not (convex or clearance[node] + clearance[end] > length):
                    arms[count], owners[count] = 2 * (direction * len(nodes) + row) + side, node
                    signed[count, 0], signed[count, 1], signed[count, 2] = x, y, z
                    landed[count] = end >= 0
                    count += 1
    return arms[:count], owners[:count], signed[:count], landed[:count]
