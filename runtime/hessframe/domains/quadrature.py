"""Points and weights on a domain's boundary and in its volume, from lines across its box.

Along each axis the lines form a Fibonacci lattice, which no edge falls in step with. A line that
stands for the area a meets a·|nᵢ| of the boundary, if the axes share it in the ratios nᵢ².
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hessframe.arrays import Floats, Integers
from hessframe.domains.domain import Domain
from hessframe.machine.threads import in_blocks

BLOCK = 4096  # lines
PLANAR = 20  # times the root of the count that space would take, are the lines in the plane
MARGIN = 0.01  # of the box, by which lines begin outside it


class Surface(NamedTuple):
    points: Floats
    normals: Floats
    areas: Floats
    lines: Integers  # on which each point lies; the points of a line are in order

    @classmethod
    def of(cls, domain: Domain, lines: int, shift: float = 0.0) -> Surface:
        """From at least so many `lines` along each axis, moved sideways by the length `shift`."""
        origins, vectors, areas = _lines(domain, lines)
        origins += shift * (vectors == 0) * (0.8, 0.6, -0.7)[: domain._dimension]

        def meet(start: int, stop: int) -> Surface:
            t = np.sort(domain._crossings(origins[start:stop], vectors[start:stop]), axis=1)
            line, column = np.nonzero(np.isfinite(t))
            points = origins[start + line] + t[line, column, None] * vectors[start + line]
            normals = domain._linearize(points)[1]
            across = np.abs(normals[vectors[start + line] != 0])
            return cls(points, normals, areas[start + line] * across, start + line)

        return cls(*map(np.concatenate, zip(*in_blocks(meet, len(origins), BLOCK), strict=True)))

    def part(self, which: Integers | np.ndarray) -> Surface:
        return Surface._make(array[which] for array in self)


def volume_integral(
    domain: Domain, function: Callable[[Floats], Floats], lines: int, step: float
) -> float:
    """Each chord is cut into pieces up to `step` long, with a mirrored pair of points in each.

    The pair's place varies from chord to chord, so that a thin layer is met in its true share.
    """
    origins, vectors, areas = _lines(domain, lines)

    def integrate(start: int, stop: int) -> float:
        t = domain._crossings(origins[start:stop], vectors[start:stop])
        if domain._periodic:  # a line may begin and end inside
            t = np.column_stack([t, np.zeros(len(t)), np.ones(len(t))])
        t = np.sort(t, axis=1)
        line, column = np.nonzero(np.isfinite(t[:, 1:]))
        first = origins[start + line] + t[line, column, None] * vectors[start + line]
        chords = (t[line, column + 1] - t[line, column])[:, None] * vectors[start + line]
        inside = domain.contains(first + chords / 2)
        line, first, chords = start + line[inside], first[inside], chords[inside]
        lengths = chords.sum(axis=1)
        counts = np.ceil(lengths / step).astype(int)
        chord = np.repeat(np.arange(len(counts)), counts)
        middles = np.arange(len(chord)) - (np.cumsum(counts) - counts)[chord] + 0.5
        asides = (line[chord] * np.sqrt(2) % 1) / 2
        pieces = chords[chord] / counts[chord, None]
        total = 0.0
        for places in (middles - asides, middles + asides):
            values = function(first[chord] + places[:, None] * pieces)
            total += float(np.einsum("m,m,mi->", values, areas[line[chord]], pieces))
        return total / (2 * domain._dimension)  # two points, and each axis

    return sum(in_blocks(integrate, len(origins), BLOCK // 4))


def _lines(domain: Domain, least: int) -> tuple[Floats, Floats, Floats]:
    """Their origins and vectors, and the area for which each stands."""
    (lower, upper), dimension = domain.bounds, domain._dimension
    stride, count = 1, 2
    while count < (least if dimension == 3 else PLANAR * least**0.5):
        stride, count = count, stride + count
    sides, ranks = upper - lower, np.arange(count)
    across = (
        np.column_stack([ranks + 0.5, ranks * stride % count + 0.5])[:, : dimension - 1] / count
    )
    margins = MARGIN * ~np.isin(range(dimension), domain._periodic)
    shares = [
        np.roll(np.column_stack([np.full(count, -margin), across]), axis, axis=1)
        for axis, margin in enumerate(margins)
    ]
    vectors = np.repeat(np.diag((1 + 2 * margins) * sides), count, axis=0)
    return (
        lower + sides * np.vstack(shares),
        vectors,
        np.repeat(sides.prod() / sides / count, count),
    )
