"""The directions along which a node's second difference could be less than a given bar.

For any vector p, let e(x) = u(x) − u(x₀) − p·(x − x₀) − bar·xν²/2, where xν = ν·(x − x₀). By its
moment equations a stencil gives  u_νν − bar = Σ aⱼ e(xⱼ),  and Σ aⱼ |xν| is the same on both sides
of x₀. So it cannot be under the bar unless the least slopes e/|xν| among the neighbours of its two
sides have a negative sum.

With p near ∇u, few points have a negative e, and only the directions near those are in doubt. On
a side where the lattice is unhindered the four neighbours are known, and most doubt ends there.
Lengths are in cells.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from hessframe.arrays import Floats, Integers
from hessframe.machine.compiler import inner_kernel, kernel
from hessframe.machine.lanes import lowest_bit
from hessframe.machine.threads import in_blocks
from hessframe.reference.cloud import boundary_refinement
from hessframe.reference.differences import Centred
from hessframe.reference.extreme.low_points import (
    LowPoints,
    Surroundings,
    boundary_cones,
    low_points,
)
from hessframe.reference.generalised import StencilBuilder, Stencils

# The angle between a neighbour and its ν is at most the first number times the widest on an
# unhindered lattice, or the second times h_B over the node's depth.
SPARE, SPARE_AT_BOUNDARY = 1.25, 2.0
NOISE = 1e-14  # a second difference in cells is no more accurate
CENTRED = 6  # directions with a centred stencil are offered to a node
ABOVE = 1e-3  # of the height of the best difference above the level: a rival must get under that
ROUND = 16  # a line of nodes is padded to a multiple of this, so that its loop has no remainder
TILE = 64  # directions that lie close together, which a point's doubt passes over at once


class Known(NamedTuple):
    """What the search is told about some consecutive nodes."""

    directions: Integers  # (nodes, k): those that each has already, or −1
    best: Stencils  # the best of their stencils
    units: Floats  # and its direction
    least: Floats  # and its difference
    levels: Floats  # what the least difference is at a solution, unless an obstacle holds u


class Tiles(NamedTuple):
    directions: Integers  # (tiles, TILE); one tile may repeat its directions to be full
    units: Floats  # (tiles, 3, TILE), in single precision
    cones: Floats  # (tiles, 5): an axis, and the cosine and sine of an angle that holds ±units


class Unhindered(NamedTuple):
    """The neighbours of each direction where no boundary is near, and what tells that."""

    cells: Integers  # (directions, 8)
    steps: Floats  # (directions, 8, 5): their offsets, 1 and xν², each over |xν|
    cones: Floats  # (directions, 5): ν, and the cosine and sine of their widest angle to it
    boundary: Floats  # (nodes, 5): the same of a cone that holds the boundary points in reach


class Contenders:
    def __init__(self, builder: StencilBuilder) -> None:
        cloud, octants = builder.cloud, builder.octants
        self.octants, self.centred = octants, Centred.of(cloud, builder.steps)
        self._convex = cloud.domain.convex
        self.near, self.tiles = Surroundings.of(cloud, octants), _tiles(octants.axes[:, 0])
        cells, offsets = octants.unhindered
        along = np.abs(offsets[..., :1])
        widest = np.arctan(np.linalg.norm(offsets[..., 1:] / along, axis=2).max(axis=1)) + 1e-4
        boundary = in_blocks(partial(boundary_cones, self.near, octants.surface), cloud.nodes, 8192)
        self.unhindered = Unhindered(
            cells,
            np.concatenate([offsets @ octants.axes, np.ones_like(along), along**2], axis=2) / along,
            np.c_[octants.axes[:, 0], np.cos(widest), np.sin(widest)],
            np.concatenate(boundary),
        )
        depth, radius = cloud.depth[: cloud.nodes], octants.radius
        # Past an obstacle, a stencil may have to make do with the points within the node's depth.
        seen = radius if cloud.domain.convex else np.minimum(depth, radius)
        self.angles = np.maximum(
            SPARE * widest.max() * radius / seen,
            SPARE_AT_BOUNDARY / (boundary_refinement(cloud.lattice.n) * depth),
        )

    def load(self, values: Floats) -> None:
        """Set the values of u on the whole cloud, for the calls that follow. None may exceed 1."""
        marked, centred = np.append(values, np.nan), self.centred  # NaN where there is no node
        self._values = values, marked[self.octants.numbers]
        self._in_buckets = values[self.octants.everything.members]
        numbers = np.append(centred.numbers, np.full(ROUND, -1))
        self._grids = marked[numbers], None if self._convex else centred.clearance[numbers]

    def among(self, start: int, known: Known, share: float = 1) -> Integers:
        """Return nodes and directions (2, m), for the `known` nodes from `start` on.

        They hold each node's best centred directions, and every other that could beat all that it
        has. Above the level, one must come down almost to it, or all would be in doubt where u
        rests on a round obstacle. Directions that the node has already are left out. With a `share`
        under 1, so may those be whose neighbours lie beyond that share of the widest angle.
        """
        stop, near = start + len(known.least), self.near
        least, best = _best_centred(self.centred, self.tiles.directions, *self._grids, start, stop)
        new = np.isfinite(least) & (best[:, :, None] != known.directions[:, None]).all(axis=2)
        bars = np.minimum(known.least, least[:, 0])
        bars = np.minimum(bars, ABOVE * bars + (1 - ABOVE) * known.levels) - NOISE
        angles = np.minimum(share * self.angles[start:stop], np.pi / 2)
        slopes = _gradients(near, self.octants.strides, self._values, start, known)
        bends = np.where(bars > 0, bars, bars * np.cos(angles) ** 2) / 2
        paraboloids = np.column_stack([self._values[0][start:stop], slopes, bends])
        low = low_points(near, self.octants.everything, self._in_buckets, start, paraboloids)
        lattice = near.places, self._values, self.centred, self.unhindered
        asked = start, np.column_stack([slopes, bars, angles]), known.directions
        others = _contenders(self.tiles, lattice, low, asked)
        return np.hstack([others, [start + np.nonzero(new)[0], best[new]]])


def _tiles(units: Floats) -> Tiles:
    """Halve the directions, taken up to their signs, until each part fits a tile."""
    upper = units * np.where(units[:, :1] < 0, -1, 1)
    pending, parts = [np.arange(len(units))], []
    while pending:
        if len(part := pending.pop()) <= TILE:
            parts.append(np.resize(part, TILE))
        else:
            order = np.argsort(upper[part, np.ptp(upper[part], axis=0).argmax()], kind="stable")
            pending += np.split(part[order], [TILE * -(-len(part) // (2 * TILE))])
    axes = upper[parts].sum(axis=1)
    axes /= np.linalg.norm(axes, axis=1, keepdims=True)
    angles = np.arccos(np.abs(upper[parts] @ axes[:, :, None]).min(axis=(1, 2)).clip(0, 1)) + 1e-4
    tiled = np.ascontiguousarray(units[parts].transpose(0, 2, 1), np.float32)
    return Tiles(np.array(parts), tiled, np.c_[axes, np.cos(angles), np.sin(angles)])


@kernel
def _best_centred(
    centred: Centred, tiles: Integers, grid: Floats, clearance: Floats | None, start: int, stop: int
) -> tuple[Floats, Integers]:
    """Return about the least `CENTRED` centred differences of each node, and their directions.

    The very least comes first. The others are the best at their places in the tiles, where near
    rivals seldom meet. `grid` holds u. A convex domain needs no `clearance`.
    """
    _, places, strides, weights, _ = centred
    ranked, named = (
        np.full((stop - start, CENTRED), np.inf),
        np.zeros((stop - start, CENTRED), np.int64),
    )
    least, best, first = (
        np.empty(stop - start + ROUND),
        np.empty(stop - start + ROUND, np.int64),
        start,
    )
    while first < stop:
        last = first + 1
        while last < stop and places[last] == places[last - 1] + 1:
            last += 1
        here, size = np.uint64(places[first]), np.uint64((last - first + ROUND - 1) & -ROUND)
        for place in range(TILE):
            least[:size] = np.inf
            for tile in range(len(tiles)):
                direction = tiles[tile, place]
                weight, stride = weights[direction], np.uint64(strides[direction])
                for i in range(size):  # along a line of nodes, by vector instructions
                    ahead, behind = here + i + stride, here + i - stride
                    d = (grid[ahead] + grid[behind] - 2 * grid[here + i]) * weight
                    better = d < least[i]
                    if clearance is not None:
                        clear = clearance[here + i] + min(clearance[ahead], clearance[behind])
                        better &= clear * clear * weight >= 1
                    least[i], best[i] = d if better else least[i], direction if better else best[i]
            for i in range(last - first):
                row, k = first - start + i, CENTRED - 1
                if least[i] < ranked[row, k]:
                    while k > 0 and ranked[row, k - 1] > least[i]:
                        ranked[row, k], named[row, k], k = (
                            ranked[row, k - 1],
                            named[row, k - 1],
                            k - 1,
                        )
                    ranked[row, k], named[row, k] = least[i], best[i]
        first = last
    return ranked, named


@kernel
def _gradients(
    near: Surroundings, strides: Integers, values: tuple[Floats, Floats], start: int, known: Known
) -> Floats:
    """Return estimates of ∇u, which decide how many directions are spared, but never which wins.

    Along the direction of a node's best stencil, the estimate fits that stencil's two sides.
    """
    (u, grid), at, (columns, weights) = values, near.coordinates, known.best
    slopes = np.empty((len(columns), 3))
    for row in range(len(slopes)):
        node, rise, lever = start + row, 0.0, 0.0
        for axis in range(3):
            slopes[row, axis] = _derivative(grid, near.places[node], strides[axis])
        for arm in range(columns.shape[1]):
            end, along = columns[row, arm], 0.0
            above = u[end] - u[node]
            for axis in range(3):
                along += known.units[row, axis] * (at[end, axis] - at[node, axis])
                above -= slopes[row, axis] * (at[end, axis] - at[node, axis])
            rise += weights[row, arm] * np.sign(along) * above
            lever += weights[row, arm] * abs(along)
        for axis in range(3):
            slopes[row, axis] += rise / lever * known.units[row, axis]
    return slopes


@inner_kernel
def _derivative(grid: Floats, place: int, stride: int) -> float:
    here, ahead, behind = grid[place], grid[place + stride], grid[place - stride]
    for estimate in (
        (ahead - behind) / 2,
        2 * ahead - 1.5 * here - grid[place + 2 * stride] / 2,
        1.5 * here - 2 * behind + grid[place - 2 * stride] / 2,
        ahead - here,
        here - behind,
    ):
        if not np.isnan(estimate):
            return estimate
    return 0.0


@kernel
def _contenders(
    tiles: Tiles,
    lattice: tuple[Integers, tuple[Floats, Floats], Centred, Unhindered],
    low: LowPoints,
    asked: tuple[int, Floats, Integers],
) -> Integers:
    """Return the nodes and directions that are not surely centred, and could be under the bar.

    `asked` holds the first node, each node's gradient, bar and angle, and the directions it has.
    """
    (places, (u, grid), centred, unhindered), (start, facts, listed) = lattice, asked
    found, size = np.empty((2, len(facts) * tiles.directions.size), np.int32), 0
    floors, last = np.empty((2, TILE), np.float32), 0
    settled = np.full(len(unhindered.cells) + 1, -1, np.int32)  # for which row each direction is
    for row in range(len(facts)):
        node, first = start + row, last
        while last < len(low.rows) and low.rows[last] == row:
            last += 1
        for place in range(listed.shape[1]):
            settled[listed[row, place]] = row
        # An obstacle may or may not block a centred stencil. That is found out only if it matters.
        for direction in range(len(centred.strides) if centred.clearance[node] < np.inf else 0):
            ahead, behind = _ends(centred, node, direction)
            if settled[direction] != row and min(ahead, behind) >= 0:
                d = (u[ahead] + u[behind] - 2 * u[node]) * centred.weights[direction]
                if d < facts[row, 3] and not _is_centred(centred, node, direction):
                    found[0, size], found[1, size], size = node, direction, size + 1
                    settled[direction] = row
        angle = np.cos(facts[row, 4]), np.sin(facts[row, 4])
        for tile in range(len(tiles.cones) if last > first else 0):
            doubtful = _floors(tiles, tile, low.points, (first, last), angle, floors)
            while doubtful:
                k = lowest_bit(doubtful)
                direction, doubtful = (
                    tiles.directions[tile, k],
                    doubtful & (doubtful - np.uint64(1)),
                )
                if settled[direction] == row or _is_centred(centred, node, direction):
                    continue
                settled[direction], total = row, 0.0
                for side in range(2):
                    where = node, places[node], direction, side
                    least = _least_slope(unhindered, grid, where, facts, row)
                    total += floors[side, k] if np.isnan(least) else least
                if total < 0:
                    found[0, size], found[1, size], size = node, direction, size + 1
    return found[:, :size].copy()


@inner_kernel
def _floors(
    tiles: Tiles,
    tile: int,
    low: Floats,
    which: tuple[int, int],
    angle: tuple[float, float],
    floors: Floats,
) -> np.uint64:
    """Bound the slope of any neighbour on each side of a tile's directions, by some `low` points.

    `angle` is the cosine and sine of the widest angle to a neighbour. Return a bit for each
    direction with a negative bound.
    """
    units, cone, zero = tiles.units[tile], tiles.cones[tile], np.float32(0)
    reach, cosine = cone[3] * angle[0] - cone[4] * angle[1], np.float32(angle[0] - 1e-6)
    touched, doubtful = False, np.uint64(0)
    for point in range(np.uint64(which[0]), np.uint64(which[1])):
        x, y, z, slope = low[point, 0], low[point, 1], low[point, 2], low[point, 3]
        if abs(x * cone[0] + y * cone[1] + z * cone[2]) < reach:
            continue
        for k in range(0 if touched else TILE):
            floors[0, k] = floors[1, k] = zero
        touched, slope = True, slope * np.float32(1.0001)
        for k in range(TILE):
            along = x * units[0, k] + y * units[1, k] + z * units[2, k]
            steep = slope / abs(along)
            ahead, behind = steep if along > cosine else zero, steep if -along > cosine else zero
            floors[0, k] = ahead if ahead < floors[0, k] else floors[0, k]
            floors[1, k] = behind if behind < floors[1, k] else floors[1, k]
    for k in range(TILE if touched else 0):
        doubtful |= np.uint64(floors[0, k] + floors[1, k] < 0) << np.uint64(k)
    return doubtful


@inner_kernel
def _ends(centred: Centred, node: int, direction: int) -> tuple[int, int]:
    place, stride = centred.places[node], centred.strides[direction]
    return centred.numbers[np.uint64(place + stride)], centred.numbers[np.uint64(place - stride)]


@inner_kernel
def _is_centred(centred: Centred, node: int, direction: int) -> bool:
    """Return whether there is a node at both ends, and both arms are surely clear."""
    (ahead, behind), clearance = _ends(centred, node, direction), centred.clearance
    if min(ahead, behind) < 0:
        return False
    clear = clearance[node] + min(clearance[ahead], clearance[behind])
    return clear * clear * centred.weights[direction] >= 1


@inner_kernel
def _least_slope(
    unhindered: Unhindered, grid: Floats, where: tuple[int, int, int, int], facts: Floats, row: int
) -> float:
    """Return the least slope among the neighbours of one side, or NaN unless it is unhindered."""
    node, place, direction, side = where
    own, other = unhindered.cones[np.uint64(direction)], unhindered.boundary[np.uint64(node)]
    along = (1 - 2 * side) * (own[0] * other[0] + own[1] * other[1] + own[2] * other[2])
    if along >= own[3] * other[3] - own[4] * other[4] or own[4] * other[3] + own[3] * other[4] < 0:
        return np.nan
    px, py, pz, bar = facts[row, 0], facts[row, 1], facts[row, 2], facts[row, 3]
    least, total = np.inf, 0.0
    for quadrant in range(4):
        octant = np.uint64(4 * side + quadrant)
        step, cell = (
            unhindered.steps[np.uint64(direction), octant],
            unhindered.cells[np.uint64(direction), octant],
        )
        rise = grid[np.uint64(place + cell)] - grid[np.uint64(place)]
        slope = rise * step[3] - px * step[0] - py * step[1] - pz * step[2] - bar / 2 * step[4]
        least, total = min(least, slope), total + slope
    return least + 0 * total  # NaN if a neighbour is missing
