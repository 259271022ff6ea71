"""What the domains with a formula for their distance have in common."""

from abc import abstractmethod
from functools import reduce

import numpy as np

from hessframe.arrays import Floats, Mask
from hessframe.domains.domain import Domain
from hessframe.domains.queries.vectors import dot
from hessframe.lattice import Lattice
from hessframe.machine.threads import in_blocks

_BLOCK = 1 << 16


class Shape(Domain):
    """A domain that knows its distance and its nearest points exactly."""

    _exact = True
    _dimension = 3

    @property
    def bounds(self) -> tuple[Floats, Floats]:
        axes = np.eye(self._dimension)
        return 0 - self.support(-axes), self.support(axes)

    @abstractmethod
    def _clearance(self, *x: Floats) -> Floats:
        """Return the signed distance, or a first-order estimate of no greater magnitude.

        The coordinate arrays `x` broadcast against one another.
        """

    def distance(self, points: Floats) -> Floats:
        return self._clearance(*self._rows(points).T)

    def contains(self, points: Floats) -> Mask:
        return self._clearance(*self._rows(points).T) <= self.rounding

    def survey(self, lattice: Lattice, reach: float) -> Floats:
        x, y, *z = lattice.axes
        result = np.empty(lattice.shape)

        def fill(start: int, stop: int) -> None:
            values = self._clearance(x[start:stop, None, None], y[:, None], *z)
            np.clip(values, -reach, reach, out=result[start:stop])

        in_blocks(fill, len(x), max(1, _BLOCK // result[0].size))
        return result

    def _linearize(self, points: Floats) -> tuple[Floats, Floats]:
        feet, normals = self.nearest(points)
        return dot(points - feet, normals), normals


class ConvexShape(Shape):
    """A convex shape, which a line meets in one chord."""

    @property
    def convex(self) -> bool:
        return True

    @abstractmethod
    def _chords(self, origins: Floats, vectors: Floats) -> Floats:
        """Return the t (m, 2) at which each whole line enters and leaves, or inf if it misses."""

    def _crossings(self, origins: Floats, vectors: Floats) -> Floats:
        return self._on_segment(self._chords(self._rows(origins), self._rows(vectors)), vectors)

    def first_exit(self, origins: Floats, vectors: Floats) -> Floats:
        origins, vectors = self._rows(origins), self._rows(vectors)
        exits = np.empty(len(origins))

        def fill(start: int, stop: int) -> None:
            leave = self._chords(origins[start:stop], vectors[start:stop])[:, 1:]
            exits[start:stop] = self._on_segment(leave, vectors[start:stop])[:, 0]

        in_blocks(fill, len(origins), _BLOCK // 2)
        return exits


def local_coordinates(center: Floats, frame: Floats, x: tuple[Floats, ...]) -> list[Floats]:
    """Return the components of x − `center` along the columns of `frame`."""
    arms = [along - middle for along, middle in zip(x, center, strict=True)]
    return [reduce(np.add, map(np.multiply, arms, column)) for column in frame.T]
