"""The nodes of a solution as a graph whose links stay within the domain.

A node is linked to those of its 26 neighbours that it can see without leaving the domain, and each
boundary point has a home: the nearest node that sees it. Data is gathered only along links, so none
crosses a slit or passes between separate parts. A node with all its links and no boundary point
belongs to the core; the others form the rim.

Positions here are lattice coordinates plus one: a margin gives every node its 26 neighbours. A
plane lies between its two margins, which take no part.
"""

from itertools import product
from typing import NamedTuple

import numpy as np

from hessframe.arrays import Floats, Integers, Mask
from hessframe.machine.compiler import kernel

ABSENT, CORE = -2, -1
STEPS = np.array(list(product((-1, 0, 1), repeat=3)))  # STEPS[26 - s] is -STEPS[s]
_ALL_LINKS, _PLANAR_LINKS = 2**27 - 1, sum(2**bit for bit in range(1, 27, 3))


class Graph(NamedTuple):
    slots: Integers  # at each lattice point: ABSENT, CORE, or its number in the rim
    rim: Integers  # (r, 3), positions
    links: Integers  # (r,), bit s is set if the neighbour at STEPS[s] is linked


class Neighbourhoods(NamedTuple):
    """The positions `members[starts[i] : starts[i + 1]]` surround seed i, which comes first."""

    starts: Integers
    members: Integers


def link(occupied: Mask, severed: Integers, homes: Integers) -> Graph:
    """Return the graph that links neighbouring nodes, except the pairs `severed` (k, 2, 3)."""
    dimension = 3 - is_planar(occupied)
    core = np.roll(eroded(occupied, 3, dimension), 1, axis=tuple(range(dimension)))
    core[tuple(severed.reshape(-1, 3).T)] = False
    core[tuple(homes.T)] = False
    rim = np.ascontiguousarray(np.argwhere(occupied & ~core))
    slots = np.where(occupied, np.int32(CORE), np.int32(ABSENT))
    slots[tuple(rim.T)] = np.arange(len(rim))

    links = np.zeros(len(rim), np.int64)
    for bit, step in enumerate(STEPS):
        links[occupied[tuple((rim + step).T)]] |= 1 << bit
    for one, other in ((severed[:, 0], severed[:, 1]), (severed[:, 1], severed[:, 0])):
        bits = np.ravel_multi_index(tuple((other - one + 1).T), (3, 3, 3))
        np.bitwise_and.at(links, slots[tuple(one.T)], ~(1 << bits))
    return Graph(slots, rim, links)


def is_planar(grid: Mask) -> bool:
    return grid.shape[2] == 3


def eroded(mask: Mask, side: int, dimension: int) -> Mask:
    """Return where `mask` holds on the whole cube of `side` points with that lowest corner."""
    result = mask.copy()
    for axis in range(dimension):
        view = np.moveaxis(result, axis, 0)
        for _ in range(side - 1):
            view[:-1] &= view[1:]
            view[-1] = False
    return result


def neighbourhoods(graph: Graph, seeds: Integers, hops: int) -> Neighbourhoods:
    """Return the nodes within `hops` links of each of the positions `seeds`."""
    starts = np.zeros(len(seeds) + 1, np.int64)
    members = np.empty((len(seeds) * (2 * hops + 1) ** 3, 3), np.int64)
    seen = np.full((2 * hops + 1,) * 3, -1, np.int64)
    _walk(graph, np.ascontiguousarray(seeds), hops, seen, starts, members)
    return Neighbourhoods(starts, members[: starts[-1]])


@kernel
def _walk(
    graph: Graph, seeds: Integers, hops: int, seen: Integers, starts: Integers, members: Integers
) -> None:
    """Fill `starts` and `members` by breadth-first search, with `members` as the queue."""
    count, every = 0, _PLANAR_LINKS if graph.slots.shape[2] == 3 else _ALL_LINKS
    for seed in range(len(seeds)):
        x, y, z = seeds[seed, 0], seeds[seed, 1], seeds[seed, 2]
        members[count, 0], members[count, 1], members[count, 2] = x, y, z
        seen[hops, hops, hops] = seed
        visited = count
        count += 1
        for _ in range(hops):
            first, visited = visited, count
            for member in range(first, visited):
                i, j, k = members[member, 0], members[member, 1], members[member, 2]
                slot = graph.slots[i, j, k]
                links = every if slot == CORE else graph.links[slot]
                for bit in range(27):
                    a, b, c = i + STEPS[bit, 0], j + STEPS[bit, 1], k + STEPS[bit, 2]
                    local = a - x + hops, b - y + hops, c - z + hops
                    if links >> bit & 1 and seen[local] != seed:
                        seen[local] = seed
                        members[count, 0], members[count, 1], members[count, 2] = a, b, c
                        count += 1
        starts[seed + 1] = count


@kernel
def next_nearest(occupied: Mask, positions: Floats, nodes: Integers, gaps: Floats) -> None:
    """Move each of `nodes`, at the squared distance `gaps`, to the next nearest node.

    A negative gap asks for the nearest of all. Ties go in lexicographic order. A node with no
    successor stays as it is.
    """
    nx, ny, nz = occupied.shape
    for point in range(len(positions)):
        x, y, z = positions[point, 0], positions[point, 1], positions[point, 2]
        passed = gaps[point]
        passed_rank = (nodes[point, 0] * ny + nodes[point, 1]) * nz + nodes[point, 2]
        best, reach = np.inf, 0
        while best >= reach * reach and reach < max(nx, ny, nz):
            best, reach = np.inf, reach + 1 + reach // 4
            for i in range(max(int(x) + 1 - reach, 0), min(int(x) + 1 + reach, nx)):
                for j in range(max(int(y) + 1 - reach, 0), min(int(y) + 1 + reach, ny)):
                    for k in range(max(int(z) + 1 - reach, 0), min(int(z) + 1 + reach, nz)):
                        gap = (i - x) * (i - x) + (j - y) * (j - y) + (k - z) * (k - z)
                        if not occupied[i, j, k] or gap >= best or gap < passed:
                            continue
                        if gap > passed or (i * ny + j) * nz + k > passed_rank:
                            best = gaps[point] = gap
                            nodes[point, 0], nodes[point, 1], nodes[point, 2] = i, j, k
