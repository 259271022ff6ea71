"""The points near a node at which u lies below a paraboloid through that node.

Consecutive nodes of a lattice line see nearly the same points. So each point is read once for a
group of them, and tested against all their paraboloids by vector instructions. Lengths are
in cells.
"""

from typing import NamedTuple

import numpy as np

from hessframe.arrays import Floats, Integers
from hessframe.machine.compiler import inner_kernel, kernel, summing_kernel
from hessframe.machine.lanes import LANES, any_above, load, multiply_add, store
from hessframe.reference.cloud import ROUNDING, Cloud
from hessframe.reference.cones import ball
from hessframe.reference.octants import CELL_RADIUS, Buckets, Octants


class Surroundings(NamedTuple):
    """Where the points within the radius of each node are found."""

    places: Integers  # of the nodes, in the flat lattice of the buckets
    coordinates: Floats
    radius: float
    columns: Integers  # (m, 2): the ranges of offsets whose buckets reach within the radius

    @staticmethod
    def of(cloud: Cloud, octants: Octants) -> "Surroundings":
        reached = ball(octants.radius + CELL_RADIUS) @ octants.strides
        ends = np.flatnonzero(np.diff(reached) > 1)
        columns = np.c_[reached[np.r_[0, ends + 1]], reached[np.r_[ends, -1]] + 1]
        places = octants.places(cloud.coordinates[: cloud.nodes])
        return Surroundings(places, cloud.coordinates, float(octants.radius), columns)


class LowPoints(NamedTuple):
    """Each point's unit vector from its node, and its slope: how far it lies below, per length."""

    rows: Integers  # its node, counted from the first that was asked about
    points: Floats  # (m, 4), in single precision


def low_points(
    near: Surroundings, buckets: Buckets, values: Floats, start: int, paraboloids: Floats
) -> LowPoints:
    """Return the low points of the nodes from `start` on, in the order of the nodes.

    `values` are u at the members of the buckets. A row of `paraboloids` holds the value and the
    gradient at the node, and the factor of |x − x₀|².
    """
    room = 64 * len(paraboloids)
    while True:
        found = LowPoints(np.empty(room, np.int32), np.empty((room, 4), np.float32))
        if (room := _below(near, buckets, values, start, paraboloids, found)) <= len(found.rows):
            order = np.argsort(found.rows[:room].astype(np.int16), kind="stable")
            return LowPoints(found.rows[order], found.points.take(order, 0))


@kernel
def _below(
    near: Surroundings,
    buckets: Buckets,
    values: Floats,
    start: int,
    paraboloids: Floats,
    found: LowPoints,
) -> int:
    """Fill `found` as far as it has room, and return how many points there are."""
    places, at, first, count = near.places, buckets.coordinates, 0, 0
    group, heights = np.empty(6 * LANES, np.float32), np.empty(LANES, np.float32)
    while first < len(paraboloids):
        node, size = start + first, 1
        while (
            size < min(LANES, len(paraboloids) - first)
            and places[node + size] == places[node] + size
        ):
            size += 1
        _about_first(paraboloids[first : first + size], near.radius + LANES, group)
        constant, by_x, by_y = load(group, 0), load(group, LANES), load(group, 2 * LANES)
        by_z, by_square, by_u = (
            load(group, 3 * LANES),
            load(group, 4 * LANES),
            load(group, 5 * LANES),
        )
        (cx, cy, cz), (value, px, py, pz, _) = near.coordinates[node], paraboloids[first]
        for column in range(len(near.columns)):
            low, high = (
                places[node] + near.columns[column, 0],
                places[node] + near.columns[column, 1],
            )
            for k in range(
                np.uint64(buckets.start[low]), np.uint64(buckets.start[high + size - 1])
            ):
                x, y, z, u = at[k, 0] - cx, at[k, 1] - cy, at[k, 2] - cz, values[k]
                height = multiply_add(by_x, np.float32(x), constant)
                height = multiply_add(
                    by_z, np.float32(z), multiply_add(by_y, np.float32(y), height)
                )
                height = multiply_add(by_square, np.float32(x * x + y * y + z * z), height)
                height = multiply_add(
                    by_u, np.float32(u - value - px * x - py * y - pz * z), height
                )
                if any_above(height, 0):
                    store(heights, 0, height)
                    for j in range(size):
                        if heights[j] > 0:
                            count = _note(
                                paraboloids, first + j, (x, y, z - j, u), near.radius, found, count
                            )
        first += size
    return count


@inner_kernel
def _about_first(paraboloids: Floats, reach: float, group: Floats) -> None:
    """Write the factors of 1, x, y, z, |x|² and u in each paraboloid's height above a point.

    x counts from the first node, and u from its tangent plane. Each height is raised by its
    rounding in single precision.
    """
    for j in range(LANES):
        value, px, py, pz, bend = paraboloids[min(j, len(paraboloids) - 1)]
        constant = value - j * (pz - bend * j) - paraboloids[0, 0]
        x, y, z = (
            px - paraboloids[0, 1],
            py - paraboloids[0, 2],
            pz - 2 * bend * j - paraboloids[0, 3],
        )
        size = abs(constant) + reach * (abs(x) + abs(y) + abs(z) + reach * abs(bend))
        group[j] = constant + 1e-6 * size + 1e-30 if j < len(paraboloids) else -np.inf
        for k, factor in enumerate((x, y, z, bend, -1.0)):
            group[(k + 1) * LANES + j] = factor


@inner_kernel
def _note(
    paraboloids: Floats,
    row: int,
    point: tuple[float, float, float, float],
    radius: float,
    found: LowPoints,
    count: int,
) -> int:
    """Add a point, given by its offset and its value, if it is in reach. Return the new count."""
    (x, y, z, u), own = point, paraboloids[row]
    square = x * x + y * y + z * z
    e = u - own[0] - own[1] * x - own[2] * y - own[3] * z - own[4] * square
    if not (e < 0 and 0 < square <= (radius + ROUNDING) ** 2):
        return count
    if count < len(found.rows):
        scale = 1 / np.sqrt(square)
        found.rows[count], found.points[count, 3] = row, e * scale
        found.points[count, 0], found.points[count, 1] = x * scale, y * scale
        found.points[count, 2] = z * scale
    return count + 1


@summing_kernel
def boundary_cones(near: Surroundings, surface: Buckets, start: int, stop: int) -> Floats:
    """Return a cone about each of these nodes that holds all boundary points within the radius.

    A row is its axis, and the cosine and sine of its angle. With no such point the axis is zero.
    """
    cones, offsets = np.zeros((stop - start, 5)), np.empty((4, len(surface.members) + 1))
    for node in range(start, stop):
        (cx, cy, cz), count = near.coordinates[node], np.uint64(0)
        for column in range(len(near.columns)):
            low, high = (
                near.places[node] + near.columns[column, 0],
                near.places[node] + near.columns[column, 1],
            )
            for k in range(
                np.uint64(surface.start[np.uint64(low)]), np.uint64(surface.start[np.uint64(high)])
            ):
                x, y = surface.coordinates[k, 0] - cx, surface.coordinates[k, 1] - cy
                z = surface.coordinates[k, 2] - cz
                square = x * x + y * y + z * z
                offsets[0, count], offsets[1, count], offsets[2, count], offsets[3, count] = (
                    x,
                    y,
                    z,
                    square,
                )
                count += np.uint64(square <= (near.radius + ROUNDING) ** 2)
        x = y = z = 0.0
        for k in range(count):
            weight = 1 / (offsets[3, k] * offsets[3, k])  # the nearest points give the normal
            x, y, z = (
                x + weight * offsets[0, k],
                y + weight * offsets[1, k],
                z + weight * offsets[2, k],
            )
        size = max(np.sqrt(x * x + y * y + z * z), 1e-100)
        x, y, z, least = x / size, y / size, z / size, 1.0  # the cosine is squared, with its sign
        for k in range(count):
            along = x * offsets[0, k] + y * offsets[1, k] + z * offsets[2, k]
            if along * abs(along) < least * offsets[3, k]:
                least = along * abs(along) / offsets[3, k]
        cones[node - start] = x, y, z, np.sign(least) * np.sqrt(abs(least)), np.sqrt(1 - abs(least))
    return cones
