"""The Cartesian lattice origin + h·(i, j, k) that covers a domain's bounding box."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hessframe.arrays import Floats, Integers


@dataclass(frozen=True, eq=False)
class Lattice:
    origin: Floats
    h: float
    shape: tuple[int, int, int]

    @classmethod
    def covering(cls, lower: Floats, upper: Floats, n: int) -> Lattice:
        """`n` cells along the longest side of the box, and centred on it along the others."""
        sides = upper - lower
        h = float(sides.max()) / n
        cells = np.maximum(np.ceil(sides / h - 1e-6), 1)
        x, y, z = (int(count) + 1 for count in cells)
        return cls(lower - (cells * h - sides) / 2, h, (x, y, z))

    @property
    def n(self) -> int:
        return max(self.shape) - 1

    @property
    def axes(self) -> tuple[Floats, Floats, Floats]:
        x, y, z = (self.origin[i] + self.h * np.arange(self.shape[i]) for i in range(3))
        return x, y, z

    def points(self, cells: Integers | Floats) -> Floats:
        """The positions of the lattice coordinates `cells` (m, 3)."""
        return self.origin + self.h * cells

    def nearest(self, points: Floats) -> Integers:
        """The flat index of the lattice point nearest to each."""
        cells = np.rint(self.coordinates(points)).astype(np.int64)
        return np.ravel_multi_index(tuple(cells.T), self.shape, "clip")

    def coordinates(self, points: Floats) -> Floats:
        """The inverse of `points`."""
        return (points - self.origin) / self.h
