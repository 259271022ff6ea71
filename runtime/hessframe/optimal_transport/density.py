"""A probability density on a domain, discretised by its means over cells."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np

from hessframe.arrays import Floats
from hessframe.checks import require
from hessframe.domains import Domain
from hessframe.errors import InputError
from hessframe.fields import Field, Sampled
from hessframe.machine.threads import in_blocks
from hessframe.solution.inverse import project

BLOCK = 16384
MOST_SUBDIVISIONS = 4


class Quadrature(NamedTuple):
    points: Floats
    masses: Floats  # they sum to one
    mean: float  # of the density as it was given, over its domain
    volume: float


@dataclass(frozen=True)
class Density:
    field: Field
    domain: Domain
    n: int  # of the finest grid
    floor: float = 0.0  # the density is raised to at least this fraction of its mean

    @cached_property
    def quadrature(self) -> Quadrature:
        """The midpoint rule on the bounding box."""
        power = 3 / self.domain._dimension  # a plane gets as many points as space does
        count = int(np.clip(0.75 * self._resolution, 40**power, 96**power))
        points, spacing = cell_centres(self.domain, count)
        means, shares = self._raw_means(points, spacing, self.domain, 1)
        if not means.any():
            raise InputError(f"{self.field.name} has no mass: it is zero on the whole domain")
        inside = shares > 0
        mean = float(means[inside].mean())
        masses = np.maximum(means[inside], self.floor * mean)
        return Quadrature(
            points[inside], masses / masses.sum(), mean, float(inside.sum() * spacing.prod())
        )

    def at(self, points: Floats) -> Floats:
        """Return the normalised density at `points`, after projecting them onto the domain."""
        _, _, mean, volume = self.quadrature
        values = self.field(self.domain._wrapped(project(self.domain, points.copy())))
        return np.maximum(values / mean, self.floor) / volume

    def table(
        self, centres: Floats, spacing: Floats, within: Domain, shape: tuple[int, ...]
    ) -> Floats:
        """Return the normalised mean density over the part of each cell that lies `within`.

        A cell that is wholly outside takes the value of the nearest cell that is not.
        """
        lower, upper = self.domain.bounds
        finest = self._resolution * float((spacing / (upper - lower)).min())
        least = 3 if within is not self.domain else 2 if callable(self.field.data) else 1
        parts = int(np.clip(np.ceil(finest - 0.2), least, MOST_SUBDIVISIONS))
        means, shares = self._raw_means(centres, spacing, within, parts)
        _, _, mean, volume = self.quadrature
        means = (np.maximum(means / mean, self.floor) / volume).reshape(shape)
        if shares.all():
            return means
        from scipy.ndimage import distance_transform_edt

        outside = shares.reshape(shape) == 0
        nearest = distance_transform_edt(outside, spacing / spacing.max(), False, True)
        return np.ascontiguousarray(means[tuple(nearest)])

    @property
    def _resolution(self) -> float:
        """The number of cells along a side that resolves both the finest grid and the samples."""
        data = self.field.data
        if not isinstance(data, Sampled):
            return self.n
        lower, upper = self.domain.bounds
        return max(
            self.n,
            float((np.array(data.shape) * (upper - lower) / (data.upper - data.lower)).max()),
        )

    def _raw_means(
        self, centres: Floats, spacing: Floats, within: Domain, parts: int
    ) -> tuple[Floats, Floats]:
        subcells = np.array(list(product(range(parts), repeat=len(spacing))))
        if (
            parts == 2 and len(spacing) == 3
        ):  # a tetrahedron has the second moments of the cube's corners
            subcells = subcells[subcells.sum(axis=1) % 2 == 0]
        offsets = (subcells + 0.5) / parts - 0.5

        def average(start: int, stop: int) -> tuple[Floats, Floats]:
            points = (centres[start:stop] + (offsets * spacing)[:, None]).reshape(-1, len(spacing))
            points = self.domain._wrapped(points)
            inside = self.domain.contains(points)
            values = np.zeros(len(points))
            values[inside] = self.field(points[inside])
            require(values >= 0, points, f"{self.field.name} must not be negative", values)
            counted = inside if within is self.domain else inside | within.contains(points)
            counts = counted.reshape(len(offsets), -1).sum(axis=0)
            return values.reshape(len(offsets), -1).sum(axis=0) / np.maximum(
                counts, 1
            ), counts / len(offsets)

        means, shares = zip(
            *in_blocks(average, len(centres), BLOCK * 4 // len(offsets)), strict=True
        )
        return np.concatenate(means), np.concatenate(shares)


def cell_centres(domain: Domain, count: int) -> tuple[Floats, Floats]:
    """Return the centres and the sides of the cells that fill the bounding box, `count` a side."""
    lower, upper = domain.bounds
    spacing = (upper - lower) / count
    indices = np.indices((count,) * len(lower)).reshape(len(lower), -1).T
    return lower + (indices + 0.5) * spacing, spacing
