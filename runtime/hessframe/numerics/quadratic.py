"""The quadratic q(x) = xᵀMx/2, which is the non-periodic part of a solution on a periodic box."""

from dataclasses import dataclass

import numpy as np

from hessframe.arrays import Floats


@dataclass(frozen=True, eq=False)
class Quadratic:
    matrix: Floats

    def __call__(self, points: Floats) -> Floats:
        return np.einsum("mi,mi->m", points, self.gradient(points)) / 2

    def gradient(self, points: Floats) -> Floats:
        return np.einsum("mi,ij->mj", points, self.matrix)
