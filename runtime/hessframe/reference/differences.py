"""The second differences along the directions of the candidates, and the rows that they make.

A centred stencil needs no memory: it reads the values laid out on a padded copy of the lattice.
Only the others are built and kept, and only for the directions that the candidates hold.
"""

from typing import NamedTuple

import numpy as np

from hessframe.arrays import Floats, Integers
from hessframe.machine.compiler import kernel
from hessframe.machine.threads import in_blocks
from hessframe.reference.candidates import Lists
from hessframe.reference.cloud import Cloud
from hessframe.reference.generalised import ARMS, Stencils, second_differences
from hessframe.system import Rows

BLOCK = 150_000  # differences in a block of work: they stay in the cache


class Centred(NamedTuple):
    numbers: Integers  # the flat padded lattice: the number of each node, or −1
    places: Integers  # of the nodes in it
    strides: Integers  # of each item of the candidates in it; 0 for a direction off the lattice
    weights: Floats  # of each item: 1/|ν|²


class Stored(NamedTuple):
    start: Integers  # node i has the stencils start[i] to start[i + 1]
    slots: Integers  # where the direction of each stands in its node's list
    stencils: Stencils


class Differences:
    """The second differences along each node's candidate directions.

    The items of `candidates` index the rows of `vectors`, which are lattice directions if integer.
    """

    def __init__(
        self, cloud: Cloud, candidates: Lists, vectors: Floats | Integers, width: int
    ) -> None:
        self.candidates, self.scale = candidates, cloud.lattice.h**-2
        self.start = np.concatenate([[0], np.cumsum(candidates.length, dtype=np.int64)])
        self.block = max(64, int(BLOCK * cloud.nodes / self.start[-1]))
        self._centred = _centred(cloud, vectors[candidates.items], width)
        self._grid = np.zeros(len(self._centred.numbers))
        self._values: Floats = np.zeros(len(cloud.points))

        # In a convex domain every arm between nodes is clear, however long.
        clearance = cloud.depth[: cloud.nodes] + (np.inf if cloud.domain.convex else 0)
        blocks = in_blocks(
            lambda start, stop: _not_centred(candidates, self._centred, clearance, start, stop),
            cloud.nodes,
            self.block,
        )
        counts, slots = (np.concatenate(part) for part in zip(*blocks, strict=True))
        del blocks
        nodes = np.repeat(np.arange(cloud.nodes, dtype=np.int32), counts)
        directions = candidates.items[candidates.first[nodes] + slots]
        stencils = second_differences(cloud, nodes, directions, vectors, width)
        self._stored = Stored(np.concatenate([[0], np.cumsum(counts)]), slots, stencils)

    def load(self, values: Floats) -> None:
        """Set the values of u on the whole cloud, for the calls that follow."""
        self._values = values
        self._grid[self._centred.places] = values[: len(self._centred.places)]

    def __call__(self, start: int, stop: int) -> Floats:
        """Return u_νν along each direction of each of these nodes, one node after another."""
        d = np.empty(self.start[stop] - self.start[start])
        _evaluate(
            self.candidates,
            self._centred,
            self._stored,
            self._grid,
            self._values,
            self.scale,
            start,
            d,
        )
        return d

    def write_rows(self, start: int, slots: Integers, weights: Floats, rows: Rows) -> None:
        """Write −Σⱼ weights[j]·u_νν, ν = slots[j], into the blank rows from `start` on."""
        scaled = np.ascontiguousarray(weights * self.scale)
        _write_rows(self.candidates, self._centred, self._stored, start, slots, scaled, rows)


def _centred(cloud: Cloud, vectors: Floats | Integers, width: int) -> Centred:
    index = np.pad(cloud.index, width, constant_values=-1)
    steps = vectors.astype(np.int64) * (vectors.dtype.kind == "i")
    _, ny, nz = index.shape
    return Centred(
        index.ravel(),
        np.flatnonzero(index >= 0),
        steps @ np.array([ny * nz, nz, 1]),
        1 / (vectors**2).sum(axis=1),
    )


@kernel
def _not_centred(
    candidates: Lists, centred: Centred, clearance: Floats, start: int, stop: int
) -> tuple[Integers, Integers]:
    """Return how many of each node's directions have no centred stencil, and their slots.

    A centred stencil needs a node at both ends, and both arms within the domain.
    """
    total = 0
    for i in range(start, stop):
        total += candidates.length[i]
    counts, slots = np.zeros(stop - start, np.int64), np.empty(total, np.int32)
    found = 0
    for i in range(start, stop):
        for slot in range(candidates.length[i]):
            item = candidates.first[i] + slot
            ahead = centred.numbers[centred.places[i] + centred.strides[item]]
            behind = centred.numbers[centred.places[i] - centred.strides[item]]
            clear = clearance[i] + min(clearance[ahead], clearance[behind])
            if min(ahead, behind) < 0 or ahead == i or clear**2 * centred.weights[item] < 1:
                slots[found] = slot
                found += 1
                counts[i - start] += 1
    return counts, slots[:found].copy()


@kernel
def _evaluate(
    candidates: Lists,
    centred: Centred,
    stored: Stored,
    grid: Floats,
    values: Floats,
    scale: float,
    start: int,
    d: Floats,
) -> None:
    # Unsigned indices spare numba's test for a negative one.
    (_, first, length), (_, places, strides, centred_weights) = candidates, centred
    stored_start, stored_slots, (columns, weights) = stored
    base, i = 0, start
    while base < len(d):
        own, place = values[i], places[i]
        # Centred differences everywhere, with no branch; the stored ones overwrite the wrong ones.
        for slot in range(length[i]):
            item = np.uint64(first[i] + slot)
            ahead = grid[np.uint64(place + strides[item])]
            behind = grid[np.uint64(place - strides[item])]
            d[np.uint64(base + slot)] = (ahead + behind - 2 * own) * centred_weights[item] * scale
        for at in range(np.uint64(stored_start[i]), np.uint64(stored_start[i + 1])):
            total = 0.0
            for arm in range(ARMS):
                total += weights[at, arm] * (values[np.uint32(columns[at, arm])] - own)
            d[np.uint64(base + stored_slots[at])] = total * scale
        base, i = base + length[i], i + 1


@kernel
def _write_rows(
    candidates: Lists,
    centred: Centred,
    stored: Stored,
    start: int,
    slots: Integers,
    weights: Floats,
    rows: Rows,
) -> None:
    first, (numbers, places, strides, centred_weights) = candidates.first, centred
    stored_start, stored_slots, (stored_columns, stored_weights) = stored
    row_columns, row_weights, diagonals = rows
    unknowns = len(diagonals)  # a Dirichlet value never changes, so it has no column
    for node in range(slots.shape[1]):
        i, diagonal = np.uint64(start + node), 0.0
        begin, end = (
            np.uint64(stored_start[start + node]),
            np.uint64(stored_start[start + node + 1]),
        )
        for j in range(len(slots)):
            slot, weight, at = slots[j, node], weights[j, node], begin
            while at < end and stored_slots[at] != slot:
                at += np.uint64(1)
            if at < end:
                for arm in range(ARMS):
                    column, share = stored_columns[at, arm], weight * stored_weights[at, arm]
                    row_columns[i, ARMS * j + arm] = column * (column < unknowns)
                    row_weights[i, ARMS * j + arm] = share * (column < unknowns)
                    diagonal += share
            else:
                item = np.uint64(first[i] + slot)
                share = weight * centred_weights[item]
                row_columns[i, ARMS * j] = numbers[np.uint64(places[i] - strides[item])]
                row_columns[i, ARMS * j + 1] = numbers[np.uint64(places[i] + strides[item])]
                row_weights[i, ARMS * j] = row_weights[i, ARMS * j + 1] = share
                diagonal += 2 * share
        diagonals[i] = diagonal
