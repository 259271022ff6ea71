"""Begin a linear solve from the solutions of earlier ones, by Fischer's projection.

When data change gradually, as in time, each change in u is nearly a combination of earlier ones.
Those are kept with their images under the matrix, which are made orthonormal. The combination with
the least residual then costs one inner product for each.
"""

from collections import deque
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hessframe.arrays import Floats
from hessframe.machine.compiler import kernel
from hessframe.machine.reductions import Reductions
from hessframe.system import System

DEPENDENT = 1e-10  # of an image's norm: what rounding leaves of one that is nothing new


class Change(NamedTuple):
    values: Floats
    c: float


class Projected(NamedTuple):
    change: Change
    system: System  # with the residual that the change leaves
    left: float  # the norm of that residual, over the norm of the first


class Recycler:
    """Up to `capacity` directions. Once it is full, it begins again from the latest solutions."""

    def __init__(self, reduce: Reductions, capacity: int) -> None:
        self._reduce, self._capacity = reduce, capacity
        self._basis: list[tuple[Change, Floats]] = []  # with the images, over the diagonal
        self._version: object = None  # of the system that gave those images
        self._new: list[Change] = []
        self._latest: deque[Change] = deque(maxlen=capacity // 2)

    def add(self, solution: Change, unforeseen: Change | None) -> None:
        """Note the `solution` of a solve, and the part of it that `project` missed, if any."""
        self._latest.append(solution)
        self._new += [] if unforeseen is None else [unforeseen]
        if len(self._basis) + len(self._new) > self._capacity:
            self._basis, self._new = [], list(self._latest)

    def project(self, system: System) -> Projected:
        """Return the combination of earlier solutions that leaves `system` the least residual."""
        change, diagonal = Change(np.zeros(len(system.residual)), 0.0), system.rows.diagonal
        if not self._basis and not self._new:
            return Projected(change, system, 1.0)
        if self._reduce.any(system.version is None or system.version != self._version):
            self._basis, self._new = [], [*(each for each, _ in self._basis), *self._new]
        self._version, new, self._new = system.version, self._new, []
        for values, c in new:
            image = system.apply(values, c) / diagonal
            size, direction = (
                self._norm(image),
                self._orthogonalised(Change(values.copy(), c), image),
            )
            if (left := self._norm(image)) > DEPENDENT * size:
                self._basis.append(
                    (Change(direction.values / left, direction.c / left), image / left)
                )
        residual = system.residual / diagonal
        size, change = self._norm(residual), self._orthogonalised(change, residual)
        left = self._norm(residual) / size if size > 0 else 1.0
        return Projected(change, replace(system, residual=residual * diagonal), left)

    def _orthogonalised(self, change: Change, image: Floats) -> Change:
        """Take from `image` its parts along the basis, and from `change` likewise, in place."""
        values, c = change
        for direction, unit in self._basis:
            share = self._inner(unit, image)
            _subtract(image, share, unit)
            _subtract(values, share, direction.values)
            c -= share * direction.c
        return Change(values, c)

    def _inner(self, first: Floats, second: Floats) -> float:
        own = self._reduce.own
        return self._reduce.sum(np.einsum("i,i", own(first), own(second)))

    def _norm(self, vector: Floats) -> float:
        return float(np.sqrt(self._inner(vector, vector)))


@kernel
def _subtract(total: Floats, share: float, vector: Floats) -> None:
    for i in range(len(total)):
        total[i] -= share * vector[i]
