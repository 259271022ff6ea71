"""A shape that is subtracted from a periodic box, repeated with the box's periods."""

from dataclasses import replace
from functools import reduce
from itertools import product

import numpy as np

from hessframe.arrays import Floats
from hessframe.domains.box import Box
from hessframe.domains.cylinder import Cylinder
from hessframe.domains.domain import Domain
from hessframe.domains.queries.patches import Patch
from hessframe.domains.set_operations import Union
from hessframe.lattice import Lattice

IMAGE_MARGIN = 0.1  # of a period: images within this margin of the cell are used for distances
# A box or a cylinder that reaches this many periods each way stands in for an infinite one.
ENDLESS_PERIODS = 100


def tiled(shape: Domain, cell: Domain) -> Domain:
    if type(shape) is Union:  # each part has fewer images nearby than the whole has
        return Union.of(tiled(shape.first, cell), tiled(shape.second, cell))
    return Tiled(shape, cell)


class Tiled(Domain):
    """The periodic images of a shape. A query goes to the union of those near enough to matter."""

    def __init__(self, shape: Domain, cell: Domain) -> None:
        self.shape, self._cell, self._exact = shape, cell, shape._exact
        lower, upper = cell._enclosure
        self._periods = np.where(np.isin(range(len(lower)), cell._periodic), upper - lower, 0)
        self._tile, self._repeated = shape, list(cell._periodic)
        for axis in cell._periodic:
            if endless := _endless(self._tile, axis, lower[axis], self._periods[axis]):
                self._tile = endless
                self._repeated.remove(axis)
        self._unions: dict[tuple[range, ...], Domain] = {}

    def __repr__(self) -> str:
        return repr(self.shape)

    @property
    def bounds(self) -> tuple[Floats, Floats]:
        return self.shape.bounds

    def distance(self, points: Floats) -> Floats:
        return self._near.distance(self._cell._wrapped(self._rows(points)))

    def survey(self, lattice: Lattice, reach: float) -> Floats:
        last = lattice.points(np.subtract(lattice.shape, 1))
        return self._within(lattice.origin - reach, last + reach).survey(lattice, reach)

    def _level(self, points: Floats) -> Floats:
        return self._near._level(self._cell._wrapped(points))

    def _linearize(self, points: Floats) -> tuple[Floats, Floats]:
        return self._near._linearize(self._cell._wrapped(points))

    def _patches(self) -> list[Patch]:
        return self._near._patches()

    def _crossings(self, origins: Floats, vectors: Floats) -> Floats:
        origins = self._cell._wrapped(origins)
        ends = np.vstack([origins + vectors, *self._cell._enclosure])
        return self._within(np.nanmin(ends, 0), np.nanmax(ends, 0))._crossings(origins, vectors)

    @property
    def _near(self) -> Domain:
        lower, upper = self._cell._enclosure
        return self._within(
            lower - IMAGE_MARGIN * self._periods, upper + IMAGE_MARGIN * self._periods
        )

    def _within(self, lower: Floats, upper: Floats) -> Domain:
        """Return the union of the images that reach into a box. It holds at least one."""
        low, high = self._tile._enclosure
        turns = [range(1)] * len(low)
        for axis in self._repeated:
            first = int(np.ceil((lower[axis] - high[axis]) / self._periods[axis]))
            last = int((upper[axis] - low[axis]) // self._periods[axis])
            turns[axis] = range(first, max(first, last) + 1)
        if (key := tuple(turns)) not in self._unions:
            images: list[Domain] = [Moved(self._tile, self._periods * t) for t in product(*turns)]
            self._unions[key] = reduce(Union.of, images)
        return self._unions[key]


class Moved(Domain):
    """A translated domain, with only the methods that a `Union` calls on its parts."""

    def __init__(self, shape: Domain, shift: Floats) -> None:
        self.shape, self.shift, self._exact = shape, shift, shape._exact

    @property
    def bounds(self) -> tuple[Floats, Floats]:
        lower, upper = self.shape._enclosure
        return lower + self.shift, upper + self.shift

    def distance(self, points: Floats) -> Floats:
        return self.shape.distance(points - self.shift)

    def survey(self, lattice: Lattice, reach: float) -> Floats:
        return self.shape.survey(replace(lattice, origin=lattice.origin - self.shift), reach)

    def _level(self, points: Floats) -> Floats:
        return self.shape._level(points - self.shift)

    def _linearize(self, points: Floats) -> tuple[Floats, Floats]:
        return self.shape._linearize(points - self.shift)

    def _patches(self) -> list[Patch]:
        return [self._moved(patch) for patch in self.shape._patches()]

    def _crossings(self, origins: Floats, vectors: Floats) -> Floats:
        return self.shape._crossings(origins - self.shift, vectors)

    def _moved(self, patch: Patch) -> Patch:
        return lambda points: patch(points - self.shift)


def _endless(shape: Domain, axis: int, start: float, period: float) -> Domain | None:
    """Return one long box or cylinder in place of images that join up along `axis`, or None.

    That avoids the seams between the images, at which queries are slow.
    """
    lower, upper = shape._enclosure
    if upper[axis] - lower[axis] < period - shape.rounding:
        return None
    along = np.arange(len(lower)) == axis
    if type(shape) is Box:
        ends = start - ENDLESS_PERIODS * period, start + ENDLESS_PERIODS * period
        return Box(np.where(along, ends[0], lower), np.where(along, ends[1], upper))
    if type(shape) is Cylinder and not shape.axis[~along].any():
        center = np.where(along, start, shape.center)
        return Cylinder(center, shape.radius, 2 * ENDLESS_PERIODS * period, shape.axis)
    return None
