"""Points and weights on a domain's boundary and in its volume, from lines across its box.

Along each axis the lines form a Fibonacci lattice, which aligns with no edge. A line stands for an
area a across it, and so for a/|nᵢ| of the boundary. The axes share that in the ratios nᵢ², so the
weight of a crossing is a·|nᵢ|.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hessframe.arrays import Floats, Integers
from hessframe.domains.domain import Domain
from hessframe.machine.threads import in_blocks

BLOCK = 4096  # lines
PLANAR_LINE_FACTOR = 20  # the plane takes PLANAR_LINE_FACTOR·√k lines where space takes k
MARGIN = 0.01  # of the box, by which lines begin outside it


class Surface(NamedTuple):
    points: Floats
    normals: Floats
    areas: Floats
    lines: Integers  # on which each point lies; the points of a line are in order

    @classmethod
    def of(
        cls, domain: Domain, lines: int, shift: float = 0.0, span: tuple[float, float] | None = None
    ) -> Surface:
        """Return the quadrature from at least `lines` lines along each axis.

        The lines are moved sideways by the length `shift`. With a `span`, only the points whose x
        lies in it are kept.
        """
        (low, high), bundle = span or (-np.inf, np.inf), _Lines.across(domain, lines)

        def meet(start: int, stop: int) -> Surface:
            origins, vectors, areas = bundle.part(start, stop)
            origins += shift * (vectors == 0) * (0.8, 0.6, -0.7)[: domain._dimension]
            near = np.flatnonzero((origins[:, 0] + vectors[:, 0] >= low) & (origins[:, 0] < high))
            t = np.sort(domain._crossings(origins[near], vectors[near]), axis=1)
            row, column = np.nonzero(np.isfinite(t))
            points = origins[line := near[row]] + t[row, column, None] * vectors[near[row]]
            within = (points[:, 0] >= low) & (points[:, 0] < high)
            points, line = points[within], line[within]
            normals = domain._linearize(points)[1]
            across = np.abs(normals[vectors[line] != 0])
            return cls(points, normals, areas[line] * across, start + line)

        return cls(*map(np.concatenate, zip(*in_blocks(meet, bundle.size, BLOCK), strict=True)))

    def part(self, which: Integers | np.ndarray) -> Surface:
        return Surface._make(array[which] for array in self)


def volume_integral(
    domain: Domain, function: Callable[[Floats], Floats], lines: int, step: float
) -> float:
    """Return the integral of `function` over the domain.

    Each chord is cut into pieces up to `step` long, with a symmetric pair of points in each. The
    pair's offset varies from chord to chord, so that a thin layer is sampled without bias.
    """
    bundle = _Lines.across(domain, lines)

    def integrate(start: int, stop: int) -> float:
        origins, vectors, areas = bundle.part(start, stop)
        t = domain._crossings(origins, vectors)
        if domain._periodic:  # a line may begin and end inside
            t = np.column_stack([t, np.zeros(len(t)), np.ones(len(t))])
        t = np.sort(t, axis=1)
        line, column = np.nonzero(np.isfinite(t[:, 1:]))
        first = origins[line] + t[line, column, None] * vectors[line]
        chords = (t[line, column + 1] - t[line, column])[:, None] * vectors[line]
        inside = domain.contains(first + chords / 2)
        line, first, chords = line[inside], first[inside], chords[inside]
        lengths = chords.sum(axis=1)
        counts = np.ceil(lengths / step).astype(int)
        chord = np.repeat(np.arange(len(counts)), counts)
        middles = np.arange(len(chord)) - (np.cumsum(counts) - counts)[chord] + 0.5
        asides = ((start + line[chord]) * np.sqrt(2) % 1) / 2
        pieces = chords[chord] / counts[chord, None]
        total = 0.0
        for places in (middles - asides, middles + asides):
            values = function(first[chord] + places[:, None] * pieces)
            total += float(np.einsum("m,m,mi->", values, areas[line[chord]], pieces))
        return total / (2 * domain._dimension)  # two points, and each axis

    return sum(in_blocks(integrate, bundle.size, BLOCK // 4))


class _Lines(NamedTuple):
    domain: Domain
    stride: int
    each: int  # lines along an axis

    @classmethod
    def across(cls, domain: Domain, least: int) -> _Lines:
        stride, each = 1, 2
        while each < (least if domain._dimension == 3 else PLANAR_LINE_FACTOR * least**0.5):
            stride, each = each, stride + each
        return cls(domain, stride, each)

    @property
    def size(self) -> int:
        return self.each * self.domain._dimension

    def part(self, start: int, stop: int) -> tuple[Floats, Floats, Floats]:
        """Return the origins and vectors of these lines, and the area for which each stands."""
        (lower, upper), dimension = self.domain.bounds, self.domain._dimension
        sides, (axes, ranks) = upper - lower, np.divmod(np.arange(start, stop), self.each)
        margins = MARGIN * ~np.isin(range(dimension), self.domain._periodic)
        across = (np.array([ranks, ranks * self.stride % self.each]) + 0.5) / self.each
        shares, rows = np.empty((len(axes), dimension)), np.arange(len(axes))
        for offset, share in enumerate([-margins[axes], *across[: dimension - 1]]):
            shares[rows, (axes + offset) % dimension] = share
        vectors = np.diag((1 + 2 * margins) * sides)[axes]
        return lower + sides * shares, vectors, (sides.prod() / sides / self.each)[axes]
