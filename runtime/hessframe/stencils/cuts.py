"""Every wide arm of a batch of nodes that meets the boundary, found once and kept while it fits."""

import threading
from typing import NamedTuple

import numpy as np

from hessframe.arrays import Floats, Integers
from hessframe.machine.memory import available_memory
from hessframe.stencils.arm_ends import doubtful_arms
from hessframe.stencils.arms import Arms

SLAB = 10_000_000  # arms. Kept one by one among temporaries, they would fragment the heap.
BYTES_PER_ARM = 20  # its number, its length and its value


class Cuts(NamedTuple):
    """The arms of a batch that meet the boundary, in order. A blocked one has the value NaN."""

    arms: Integers  # 2·(direction·batch + node) + side
    length: Floats
    value: Floats


class CutTable:
    """The cut arms along `vectors`, kept in at most a quarter of free memory."""

    def __init__(self, arms: Arms, vectors: Integers) -> None:
        self.arms, self.vectors = arms, vectors
        self._kept: dict[int, Cuts] = {}
        self._outdated: set[int] = set()  # batches whose values are of earlier data
        self._free = Cuts(np.empty(0, np.int32), np.empty(0), np.empty(0))
        self._room, self._lock = available_memory() // 4 // BYTES_PER_ARM, threading.Lock()

    def reread(self) -> None:
        """Note that the arms have new Dirichlet data."""
        self._outdated = set(self._kept)

    def of(self, nodes: Integers) -> Cuts:
        """Return the cut arms of the batch `nodes`."""
        if (cuts := self._kept.get(nodes[0])) is None:
            cuts = self._find(nodes)
            with self._lock:
                self._keep(nodes[0], cuts)
        elif nodes[0] in self._outdated:
            cut = np.flatnonzero(~np.isnan(cuts.value))
            directions, rows = np.divmod(cuts.arms[cut] >> 1, len(nodes))
            vectors = self.vectors[directions] * (1 - 2 * (cuts.arms[cut, None] & 1))
            cuts.value[cut] = self.arms.values_at(nodes[rows], vectors, cuts.length[cut])
            self._outdated.remove(nodes[0])
        return cuts

    def _find(self, nodes: Integers) -> Cuts:
        arms, owners, vectors, landed = doubtful_arms(self.arms.grid.layout, self.vectors, nodes)
        if not self.arms.grid.has_dirichlet:  # an arm that ends on no node then reads NaN anyway
            arms, owners, vectors = arms[landed], owners[landed], vectors[landed]
            landed = landed[landed]
        cut = self.arms.crossings(owners, vectors, landed)
        return Cuts(arms[cut.which], cut.length, np.where(cut.dirichlet, cut.value, np.nan))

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
