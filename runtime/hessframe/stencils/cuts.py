"""Every wide arm of a batch of nodes that meets the boundary, found once and kept while it fits."""

import threading
from typing import NamedTuple

import numpy as np

from hessframe.arrays import Floats, Integers, Mask
from hessframe.grid.padding import Padding
from hessframe.machine.compiler import kernel
from hessframe.machine.lanes import lowest_bit
from hessframe.machine.memory import available_memory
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

    def __init__(self, arms: Arms, vectors: Integers, padding: Padding) -> None:
        self.arms, self.vectors = arms, vectors
        # In a convex domain every arm between nodes is whole.
        clearance = arms.nodes.clearance + (np.inf if arms.grid.layout.convex else 0.0)
        self._padded = padding.spread(clearance), padding.places, padding.offsets(vectors)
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
        arms, owners, vectors, landed = _doubtful(
            self._padded, self.vectors, nodes, self.arms.nodes.clearance
        )
        if not self.arms.grid.has_dirichlet:  # an arm that ends on no node then reads NaN anyway
            arms, owners, vectors = arms[landed], owners[landed], vectors[landed]
            landed = landed[landed]
        cut = self.arms.crossings(owners, vectors, landed)
        if len(cut.which) == len(arms) and cut.dirichlet.all():
            return Cuts(arms, cut.length, cut.value)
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


@kernel
def _doubtful(
    padded: tuple[Floats, Integers, Integers], vectors: Integers, nodes: Integers, room: Floats
) -> tuple[Integers, Integers, Integers, Mask]:
    """Find the arms of `nodes` that may meet the boundary, along all `vectors` but the narrow ones.

    `padded` has the clearances on the flat lattice, the nodes' places there, and the vectors'
    offsets. Return the arms' numbers as in `Cuts`, their nodes and signed vectors, and which end
    on a node.
    """
    (clearance, places, offsets), size, count = padded, 2 * len(vectors) * len(nodes), np.uint64(0)
    arms, owners = np.empty(size, np.int32), np.empty(size, np.int64)
    signed, landed = np.empty(3 * size, np.int32), np.empty(size, np.bool_)
    here, least = places[nodes], room[nodes].min()
    for direction in range(len(vectors)):
        x, y, z = vectors[direction, 0], vectors[direction, 1], vectors[direction, 2]
        length, offset = np.sqrt(x * x + y * y + z * z), offsets[direction]
        for first in range(0, len(nodes) if max(least, 1.5) <= length else 0, 32):
            bits = 0  # two for each node, so that the loop over the arms has no branch
            for row in range(min(32, len(nodes) - first)):
                place = here[np.uint64(first + row)]
                lack = length - clearance[np.uint64(place)]
                ahead, behind = (
                    clearance[np.uint64(place + offset)],
                    clearance[np.uint64(place - offset)],
                )
                bits |= ((not ahead > lack) + 2 * (not behind > lack)) << (2 * row)
            while bits:
                arm = 2 * first + lowest_bit(bits)
                row, sign, bits = arm >> 1, 1 - 2 * (arm & 1), bits & (bits - 1)
                arms[count], owners[count] = 2 * direction * len(nodes) + arm, nodes[np.uint64(row)]
                at = np.uint64(3) * count
                signed[at], signed[at + np.uint64(1)], signed[at + np.uint64(2)] = (
                    sign * x,
                    sign * y,
                    sign * z,
                )
                landed[count] = not np.isnan(
                    clearance[np.uint64(here[np.uint64(row)] + sign * offset)]
                )
                count += np.uint64(1)
    return arms[:count], owners[:count], signed.reshape(-1, 3)[:count], landed[:count]
