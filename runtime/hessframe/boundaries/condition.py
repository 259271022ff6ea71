"""What a scheme asks of a boundary condition. At each boundary point it is one of

u = g                                   given
∂u/∂n + α u = g                         flux, with n the outward normal and α ≥ 0
max over ν·n > 0 of ∂u/∂ν − σ(ν) = 0    ∇u lies on the boundary of `target`, with support σ
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

from hessframe.arrays import Floats, Mask
from hessframe.domains.domain import Domain
from hessframe.fields import Field


class BoundaryData(NamedTuple):
    given: Mask
    alpha: Floats
    g: Floats


class BoundaryCondition(ABC):
    target: Domain | None = None  # if there is one, it rules wherever u is not given
    always_given = False

    @property
    def may_be_given(self) -> bool:
        return self.always_given

    @property
    def is_uniform(self) -> bool:
        """Whether α and g are the same wherever u is not given."""
        return not any(callable(field.data) for field in self.flux_fields())

    def flux_fields(self) -> list[Field]:
        """The data of α and g, wherever they are read."""
        return [] if self.always_given else self.fields()

    @abstractmethod
    def sample(self, points: Floats) -> BoundaryData:
        """The condition at `points` (m, 3) of the boundary."""

    def fields(self) -> list[Field]:
        """The user's data that is read on the whole boundary."""
        return [value for value in vars(self).values() if isinstance(value, Field)]

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(map(repr, vars(self).values()))})"
