"""A transport problem with a closed form: exponential densities on the unit cube, axis by axis."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from hessframe.arrays import Floats
from hessframe.domains import Box
from hessframe.optimal_transport import transport
from hessframe.solution import TransportSolution

CUBE = Box((0, 0, 0), (1, 1, 1))


@dataclass(frozen=True)
class Separable:
    """The transport from the density exp(start·x) to exp(end·x). No rate may be zero."""

    start: tuple[float, float, float] = (1.0, -1.2, 0.5)
    end: tuple[float, float, float] = (-1.0, 0.8, 2.0)

    def source_density(self, x: Floats, y: Floats, z: Floats) -> Floats:
        return np.exp(self.start[0] * x + self.start[1] * y + self.start[2] * z)

    def target_density(self, x: Floats, y: Floats, z: Floats) -> Floats:
        return np.exp(self.end[0] * x + self.end[1] * y + self.end[2] * z)

    def solve(self, n: int, **options: Any) -> TransportSolution:
        return transport(CUBE, CUBE, self.source_density, self.target_density, n=n, **options)

    def map(self, points: Floats) -> Floats:
        """Return the exact map, which matches the cumulative distributions along each axis."""
        share = np.expm1(points * self.start) / np.expm1(self.start)
        return np.log1p(share * np.expm1(self.end)) / self.end

    def potential(self, points: Floats) -> Floats:
        return (points * self._mean_over(points, self.map)).sum(axis=1)

    def cost(self) -> float:
        def spent(points: Floats) -> Floats:
            density = self.start * np.exp(points * self.start) / np.expm1(self.start)
            return density * (self.map(points) - points) ** 2

        return float(self._mean_over(np.ones((1, 3)), spent).sum())

    @staticmethod
    def _mean_over(ends: Floats, function: Any) -> Floats:
        """Return the mean of each component of `function` over [0, end], by Gauss quadrature."""
        places, weights = np.polynomial.legendre.leggauss(24)
        return np.tensordot(weights / 2, function((places[:, None, None] + 1) / 2 * ends), 1)
