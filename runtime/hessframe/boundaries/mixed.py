"""Different conditions on different parts of the boundary."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from hessframe.arrays import Floats, Integers, Mask
from hessframe.boundaries.condition import BoundaryCondition, BoundaryData
from hessframe.checks import require_same_dimension
from hessframe.domains.domain import Domain
from hessframe.errors import InputError
from hessframe.fields import Field


class Mixed(BoundaryCondition):
    """Different conditions on different parts of the boundary.

    Args:
        parts: Pairs (where, condition), of which the first that applies rules. `where` is a
            function of x, y, z that returns booleans, or a domain that contains the part.
        default: The condition everywhere else.

    Examples:
        >>> mixed = hf.Mixed([(lambda x, y, z: z > 0, hf.Dirichlet(1))], hf.Neumann(2))
        >>> exact = lambda x, y, z: x * x + y * y + z * z
        >>> u = hf.solve(hf.Poisson(-6), hf.Ball(), mixed, n=8)
        >>> assert np.allclose(u.values, exact(*u.points.T), atol=1e-5)
    """

    def __init__(
        self, parts: Iterable[tuple[Any, BoundaryCondition]], default: BoundaryCondition
    ) -> None:
        try:
            pairs = [(where, condition) for where, condition in parts]
        except (TypeError, ValueError):
            raise InputError("parts must be a list of pairs (where, condition)") from None
        for index, (where, condition) in enumerate(pairs):
            if not callable(where) and not isinstance(where, Domain):
                raise InputError(f"where of parts[{index}] must be a function or a domain")
            _require_local(condition, f"the condition of parts[{index}]")
        _require_local(default, "default")
        self.parts, self.default = pairs, default

    @property
    def conditions(self) -> list[BoundaryCondition]:
        return [*(condition for _, condition in self.parts), self.default]

    @property
    def may_be_dirichlet(self) -> bool:
        return any(condition.may_be_dirichlet for condition in self.conditions)

    @property
    def is_uniform(self) -> bool:
        fluxes = [condition for condition in self.conditions if not condition.always_dirichlet]
        return len(fluxes) <= 1 and all(condition.is_uniform for condition in fluxes)

    def flux_fields(self) -> list[Field]:
        return [field for condition in self.conditions for field in condition.flux_fields()]

    def labels(self, points: Floats) -> Integers:
        labels, left = np.full(len(points), len(self.parts)), np.arange(len(points))
        for index, (where, _) in enumerate(self.parts):
            chosen = selected(where, points[left], f"where of parts[{index}]")
            labels[left[chosen]], left = index, left[~chosen]
        return labels

    def is_dirichlet(self, points: Floats) -> Mask:
        labels, dirichlet = self.labels(points), np.zeros(len(points), bool)
        for index, condition in enumerate(self.conditions):
            if condition.may_be_dirichlet:
                dirichlet[labels == index] = condition.is_dirichlet(points[labels == index])
        return dirichlet

    def sample(self, points: Floats) -> BoundaryData:
        count, labels = len(points), self.labels(points)
        data = BoundaryData(np.zeros(count, bool), np.zeros(count), np.zeros(count))
        for index, condition in enumerate(self.conditions):
            chosen = np.flatnonzero(labels == index)
            for whole, part in zip(data, condition.sample(points[chosen]), strict=True):
                whole[chosen] = part
        return data


def selected(where: Any, points: Floats, name: str) -> Mask:
    """Return which of `points` the domain `where` contains, or the function `where` selects."""
    if isinstance(where, Domain):
        require_same_dimension(**{name: where._dimension, "domain": points.shape[1]})
        return where.contains(points)
    if not callable(where):
        raise InputError(f"{name} must be a function or a domain")
    marks = Field(where, name)(points)
    if not ((marks == 1) | (marks == 0)).all():
        raise InputError(f"{name} must return booleans")
    return marks == 1


def _require_local(condition: Any, name: str) -> None:
    if not isinstance(condition, BoundaryCondition):
        raise InputError(f"{name} must be a boundary condition such as hf.Dirichlet")
    if condition.target is not None:
        raise InputError(f"{name} cannot be Transport, which speaks of the whole boundary")
