"""A lower bound on the distance from each lattice point to the zero set of a level function f.

Within a cell of the boundary the bound is |f| / L, with L the greatest slope of f in the cells
about the point. Every boundary point has a lattice point within √3 h / 2, so further away the
bound is the distance to the nearest such point, less √3 h / 2.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

import numpy as np

from hessframe.arrays import Floats, Integers, Mask
from hessframe.lattice import Lattice
from hessframe.machine.threads import in_blocks
from hessframe.numerics.roots import find_roots

if TYPE_CHECKING:
    from hessframe.domains.domain import Domain

HALF_DIAGONAL = 0.8661  # of a cell, rounded up
_BLOCK = 1 << 16


def survey(domain: Domain, lattice: Lattice, reach: float) -> Floats:
    levels = on_lattice(domain._level, lattice)
    cells = np.empty(lattice.shape, dtype=np.float32)  # the bound, in units of h

    def first_order(start: int, stop: int) -> None:
        halo = max(start - 2, 0)
        slopes = steepness(levels[halo : stop + 2])[start - halo : stop - halo]
        with np.errstate(all="ignore"):
            ratio = np.abs(levels[start:stop]) / slopes
        cells[start:stop] = np.where(levels[start:stop] == 0, 0, np.fmin(ratio, 1))

    in_blocks(first_order, len(levels), 16)
    shore = cells <= HALF_DIAGONAL

    # Beside a far steeper part of f, the slope at the point itself gives a better bound.
    tiny = np.argwhere(cells < 0.02)
    own = np.abs(domain.distance(lattice.points(tiny))) / lattice.h
    cells[tuple(tiny.T)] = np.maximum(cells[tuple(tiny.T)], np.fmin(0.9 * own, 0.02))
    # f may also be steep only between the points, and meet zero sooner than its slope suggests.
    for _, ends, gaps in edge_crossings(lambda at: domain._level(lattice.points(at)), levels):
        sooner = cells[ends] > 1.001 * gaps
        cells[ends] = np.where(sooner, gaps / np.sqrt(3), np.fmin(cells[ends], gaps))

    inside = levels < 0
    return extend_bound(cells, shore, inside, float(lattice.spacing.min()), reach)


def extend_bound(cells: Floats, shore: Mask, inside: Mask, h: float, reach: float) -> Floats:
    """Return the signed survey, from a bound in `cells` that is good only near the boundary.

    `shore` marks at least the points within √3 h / 2 of the boundary.
    """
    squares = _squared_distances(shore, min(int(reach / h) + 2, 100))
    result = np.empty(cells.shape)

    def fill(start: int, stop: int) -> None:
        bound = np.maximum(cells[start:stop], np.sqrt(squares[start:stop]) - HALF_DIAGONAL)
        bound = np.minimum(h * bound.astype(float), reach)
        result[start:stop] = np.where(inside[start:stop], -bound, bound)

    in_blocks(fill, len(cells), 16)
    return result


def on_lattice(function: Callable[[Floats], Floats], lattice: Lattice) -> Floats:
    """Return the values of `function` at every point of the lattice, in the lattice's shape."""
    x, *others = lattice.axes
    values = np.empty(lattice.shape)

    def fill(start: int, stop: int) -> None:
        grid = np.stack(np.meshgrid(x[start:stop], *others, indexing="ij", copy=False), axis=-1)
        found = function(grid.reshape(-1, lattice.dimension))
        values[start:stop] = found.reshape(*grid.shape[:2], -1)

    in_blocks(fill, len(x), max(1, _BLOCK // values[0].size))
    return values


def steepness(levels: Floats) -> Floats:
    """Return the greatest change of `levels` per cell, in any direction, about each point."""
    slopes = np.zeros(levels.shape)
    for axis in range(3):
        along, total = np.moveaxis(levels, axis, 0), np.moveaxis(slopes, axis, 0)
        with np.errstate(invalid="ignore"):
            jumps = np.abs(along[1:] - along[:-1])
        broken = ~np.isfinite(jumps)
        if broken.any():  # as if f changed its sign midway to where it is infinite
            finite = np.minimum(np.abs(along[1:][broken]), np.abs(along[:-1][broken]))
            jumps[broken] = np.where(np.isfinite(finite), 2 * finite, 0)
        steeper = np.zeros_like(along)
        steeper[1:] = jumps
        np.maximum(steeper[:-1], jumps, out=steeper[:-1])
        total += steeper * steeper
    for axis in range(3):
        along = np.moveaxis(slopes, axis, 0)
        pairs = np.maximum(along[1:], along[:-1])
        along[1:] = pairs
        np.maximum(along[:-1], pairs, out=along[:-1])
    return np.sqrt(slopes, out=slopes)


def edge_crossings(
    level: Callable[[Floats], Floats], levels: Floats
) -> Iterator[tuple[int, tuple[Integers, ...], Floats]]:
    """Yield the axis, an end, and that end's distance to the root, of edges that change sign.

    `level` takes lattice coordinates, and distances are in cells. Each edge comes once for each
    end.
    """
    for axis, step in enumerate(np.eye(3, dtype=int)):
        starts = np.argwhere(np.diff(levels < 0, axis=axis))
        first, second = tuple(starts.T), tuple((starts + step).T)

        def along(
            t: Floats, which: Integers, starts: Integers = starts, step: Integers = step
        ) -> Floats:
            return level(starts[which] + t[:, None] * step)

        zeros = np.zeros(len(starts))
        roots = find_roots(along, zeros, zeros + 1, levels[first], levels[second])
        yield axis, first, roots
        yield axis, second, 1 - roots


def _squared_distances(marked: Mask, limit: int) -> Integers:
    """Return the squared distance in cells to the nearest marked point, capped at `limit`²."""
    squares = np.where(marked, np.uint16(0), np.uint16(limit * limit))
    for axis in range(3):
        before, after = np.moveaxis(squares.copy(), axis, 0), np.moveaxis(squares, axis, 0)
        for shift in range(1, min(limit, len(before))):
            np.minimum(after[shift:], before[:-shift] + shift * shift, out=after[shift:])
            np.minimum(after[:-shift], before[shift:] + shift * shift, out=after[:-shift])
    return squares
