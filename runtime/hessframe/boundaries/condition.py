"""What a scheme asks of a boundary condition. At each boundary point it is one of

u = g                                   Dirichlet
∂u/∂n + α u = g                         flux, with n the outward normal and α ≥ 0
max over ν·n > 0 of ∂u/∂ν − σ(ν) = 0    ∇u lies on the boundary of `target`, with support σ
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from hessframe.arrays import Floats, Integers, Mask
from hessframe.domains.domain import Domain
from hessframe.fields import Field


class BoundaryData(NamedTuple):
    dirichlet: Mask
    alpha: Floats
    g: Floats


class BoundaryCondition(ABC):
    target: Domain | None = (
        None  # if there is one, it rules wherever the condition is not Dirichlet's
    )
    always_dirichlet = False

    @property
    def may_be_dirichlet(self) -> bool:
        return self.always_dirichlet

    @property
    def is_uniform(self) -> bool:
        """Whether α and g are the same wherever the condition is not Dirichlet's."""
        return not any(callable(field.data) for field in self.flux_fields())

    def flux_fields(self) -> list[Field]:
        """Return the data of α and g, of all parts with a flux condition."""
        return [] if self.always_dirichlet else self.fields()

    @abstractmethod
    def sample(self, points: Floats) -> BoundaryData:
        """Return the condition at `points` (m, 3) of the boundary."""

    @property
    def conditions(self) -> list["BoundaryCondition"]:
        """The condition of each part of the boundary."""
        return [self]

    def labels(self, points: Floats) -> Integers:
        """Return which of `conditions` rules at each point."""
        return np.zeros(len(points), int)

    def is_dirichlet(self, points: Floats) -> Mask:
        """Return whether u is prescribed at each point, without reading any data."""
        return np.full(len(points), self.always_dirichlet)

    def fields(self) -> list[Field]:
        """Return the user's data that are read on the whole boundary."""
        return [value for value in vars(self).values() if isinstance(value, Field)]

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(map(repr, vars(self).values()))})"
