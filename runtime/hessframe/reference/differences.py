"""The second differences along the directions of the candidates, and the rows that they make.

A centred stencil needs no memory: it reads the values laid out on a padded copy of the lattice.
Only the others are built and kept, and only for the directions that the candidates hold.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from hessframe.arrays import Floats, Integers
from hessframe.machine.compiler import kernel
from hessframe.machine.threads import in_blocks
from hessframe.reference.candidates import Lists
from hessframe.reference.cloud import Cloud
from hessframe.reference.generalised import ARMS, StencilBuilder, Stencils
from hessframe.system import Rows

BLOCK = 150_000  # differences in a block of work: they stay in the cache


class Centred(NamedTuple):
    """The centred stencils along some directions, on a flat lattice with a margin."""

    numbers: Integers  # of the node at each place, or −1
    places: Integers  # of the nodes
    strides: Integers  # of each direction; 0 for one off the lattice
    weights: Floats  # of each direction: 1/|ν|²
    clearance: Floats  # two nodes see each other if theirs add up to their distance

    @staticmethod
    def of(cloud: Cloud, steps: Integers) -> Centred:
        index = np.pad(cloud.index, np.abs(steps).max(), constant_values=-1)
        _, ny, nz = index.shape
        return Centred(
            index.ravel(),
            np.flatnonzero(index >= 0),
            steps @ np.array([ny * nz, nz, 1]),
            1 / np.maximum((steps**2).sum(axis=1), 1),
            cloud.depth[: cloud.nodes] + (np.inf if cloud.domain.convex else 0),
        )


class Stored(NamedTuple):
    """The stencils that are not centred. Node i has those from start[i] to start[i + 1]."""

    start: Integers
    slots: Integers  # where the direction of each stands in its node's list
    stencils: Stencils


class Differences:
    """The second differences along each node's candidates, among the directions of `builder`."""

    def __init__(self, builder: StencilBuilder, candidates: Lists) -> None:
        cloud, self._builder = builder.cloud, builder
        self.scale, self._centred = cloud.lattice.h**-2, Centred.of(cloud, builder.steps)
        self._grid = np.zeros(len(self._centred.numbers))
        self._values: Floats = np.zeros(len(cloud.points))
        none = np.zeros(cloud.nodes + 1, np.int64)
        self.candidates, self._stored = (
            candidates,
            Stored(none, np.empty(0, np.int16), Stencils.empty(0)),
        )
        self.offer(candidates)

    def offer(self, candidates: Lists) -> None:
        """Go over to other `candidates`. The stencils that they share with the last are kept."""
        nodes, former = len(candidates.length), (self.candidates, self._stored)
        self.candidates = candidates
        self.start = np.concatenate([[0], np.cumsum(candidates.length, dtype=np.int64)])
        self.block = max(64, int(BLOCK * nodes / self.start[-1]))
        self._where = np.empty(self.start[-1], np.int32)  # each candidate's stored stencil, or −1
        counts = np.zeros(nodes + 1, np.int64)

        def count(start: int, stop: int) -> None:
            _number(
                candidates,
                self._centred,
                start,
                self._where[self.start[start] :],
                counts[1 : stop + 1],
            )

        in_blocks(count, nodes, self.block)
        total = int(counts.sum())
        self._stored = stored = Stored(
            np.cumsum(counts), np.empty(total, np.int16), Stencils.empty(total)
        )

        def build(start: int, stop: int) -> None:
            where = self._where[self.start[start] : self.start[stop]]
            at, owners, directions = _recall(
                candidates, stored, former, start, where, len(self._centred.strides)
            )
            stored.stencils.columns[at], stored.stencils.weights[at] = self._builder(
                owners, directions
            )

        in_blocks(build, nodes, self.block)

    def load(self, values: Floats) -> None:
        """Set the values of u on the whole cloud, for the calls that follow."""
        self._values = values
        self._grid[self._centred.places] = values[: len(self._centred.places)]

    def __call__(self, start: int, stop: int) -> Floats:
        """Return u_νν along each direction of each of these nodes, one node after another."""
        d, u = np.empty(self.start[stop] - self.start[start]), (self._grid, self._values)
        _evaluate(self.candidates, self._centred, self._stored, u, self.scale, start, d)
        return d

    def write_rows(self, start: int, slots: Integers, weights: Floats, rows: Rows) -> None:
        """Write −Σⱼ weights[j]·u_νν, ν = slots[j], into the rows from `start` on."""
        scaled, where = np.ascontiguousarray(weights * self.scale), self._where[self.start[start] :]
        stencils = self._centred, self._stored, where
        _write_rows(self.candidates, stencils, start, slots, scaled, rows)


@kernel
def _number(
    candidates: Lists, centred: Centred, start: int, where: Integers, counts: Integers
) -> None:
    """Number and count, for each node from `start` on, the candidates with no centred stencil.

    A centred stencil needs a node at both ends, and both arms within the domain. It gets −1.
    """
    (numbers, places, strides, weights, clearance), at = centred, np.uint64(0)
    for i in range(start, len(counts)):
        place, first, own, count = places[i], candidates.first[i], clearance[i], 0
        for slot in range(candidates.length[i]):
            direction = np.uint32(candidates.items[np.uint64(first + slot)])
            ahead = numbers[np.uint64(place + strides[direction])]
            behind = numbers[np.uint64(place - strides[direction])]
            lacks = (min(ahead, behind) < 0) | (ahead == i)
            if own < np.inf and not lacks:
                lacks = (own + min(clearance[ahead], clearance[behind])) ** 2 * weights[
                    direction
                ] < 1
            where[at], count, at = count if lacks else -1, count + lacks, at + np.uint64(1)
        counts[i] = count


@kernel
def _recall(
    candidates: Lists,
    stored: Stored,
    former: tuple[Lists, Stored],
    start: int,
    where: Integers,
    size: int,
) -> tuple[Integers, Integers, Integers]:
    """Fill in `stored` for the nodes from `start` on, as far as `former` has their stencils.

    Return the place, the node and the direction of each that is missing. `size` bounds a direction.
    """
    (lists, old), known = former, np.full(size, -1, np.int64)
    missing, count = np.empty((3, len(where)), np.int64), 0
    base, i = 0, start
    while base < len(where):
        for at in range(old.start[i], old.start[i + 1]):
            known[lists.items[lists.first[i] + old.slots[at]]] = at
        for slot in range(candidates.length[i] if stored.start[i + 1] > stored.start[i] else 0):
            if where[np.uint64(base + slot)] < 0:
                continue
            at, direction = (
                stored.start[i] + where[base + slot],
                candidates.items[candidates.first[i] + slot],
            )
            stored.slots[at] = slot
            if known[direction] >= old.start[i]:
                for arm in range(ARMS):
                    stored.stencils.columns[at, arm] = old.stencils.columns[known[direction], arm]
                    stored.stencils.weights[at, arm] = old.stencils.weights[known[direction], arm]
            else:
                missing[0, count], missing[1, count], missing[2, count] = at, i, direction
                count += 1
        base, i = base + candidates.length[i], i + 1
    return missing[0, :count], missing[1, :count], missing[2, :count]


@kernel
def _evaluate(
    candidates: Lists,
    centred: Centred,
    stored: Stored,
    u: tuple[Floats, Floats],
    scale: float,
    start: int,
    d: Floats,
) -> None:
    # Unsigned indices spare numba's test for a negative one.
    (items, first, length), (_, places, strides, centred_weights, _) = candidates, centred
    (stored_start, stored_slots, (columns, weights)), (grid, values) = stored, u
    base, i = 0, start
    while base < len(d):
        own, place, listed = values[i], places[i], first[i]
        # Centred differences everywhere, with no branch; the stored ones overwrite the wrong ones.
        for slot in range(length[i]):
            direction = np.uint32(items[np.uint64(listed + slot)])
            ahead = grid[np.uint64(place + strides[direction])]
            behind = grid[np.uint64(place - strides[direction])]
            d[np.uint64(base + slot)] = (
                (ahead + behind - 2 * own) * centred_weights[direction] * scale
            )
        for at in range(np.uint64(stored_start[i]), np.uint64(stored_start[i + 1])):
            total = 0.0
            for arm in range(ARMS):
                total += weights[at, arm] * (values[np.uint32(columns[at, arm])] - own)
            d[np.uint64(base + stored_slots[at])] = total * scale
        base, i = base + length[i], i + 1


@kernel
def _write_rows(
    candidates: Lists,
    stencils: tuple[Centred, Stored, Integers],
    start: int,
    slots: Integers,
    weights: Floats,
    rows: Rows,
) -> None:
    (numbers, places, strides, centred_weights, _), stored, where = stencils
    (stored_columns, stored_weights), (row_columns, row_weights, diagonals) = stored.stencils, rows
    base, unknowns = 0, len(diagonals)  # a Dirichlet value never changes, so it has no column
    for node in range(slots.shape[1]):
        i, diagonal = np.uint64(start + node), 0.0
        for j in range(len(slots)):
            slot, weight = slots[j, node], weights[j, node]
            if where[np.uint64(base + slot)] >= 0:
                at = np.uint64(stored.start[i] + where[np.uint64(base + slot)])
                for arm in range(ARMS):
                    column, share = stored_columns[at, arm], weight * stored_weights[at, arm]
                    row_columns[i, ARMS * j + arm] = column * (column < unknowns)
                    row_weights[i, ARMS * j + arm] = share * (column < unknowns)
                    diagonal += share
            else:
                direction = np.uint32(candidates.items[np.uint64(candidates.first[i] + slot)])
                share = weight * centred_weights[direction]
                row_columns[i, ARMS * j] = numbers[np.uint64(places[i] - strides[direction])]
                row_columns[i, ARMS * j + 1] = numbers[np.uint64(places[i] + strides[direction])]
                for arm in range(ARMS):
                    row_weights[i, ARMS * j + arm] = share if arm < 2 else 0.0
                diagonal += 2 * share
        diagonals[i], base = diagonal, base + candidates.length[i]
