"""The condition that the periodic part v = u − q of a solution obeys, across the seams too."""

from collections.abc import Callable
from typing import Any

import numpy as np

from hessframe.arrays import Floats
from hessframe.boundaries.condition import BoundaryCondition
from hessframe.boundaries.dirichlet import Dirichlet
from hessframe.boundaries.mixed import Mixed, selected
from hessframe.boundaries.robin import Robin
from hessframe.domains.domain import Domain
from hessframe.numerics.quadratic import Quadratic


def for_periodic_part(
    condition: BoundaryCondition, domain: Domain, q: Quadratic | None
) -> BoundaryCondition:
    def folded(function: Callable[[Floats], Any]) -> Callable[..., Any]:
        return lambda *x: function(domain._wrapped(np.column_stack(x)))

    def part(index: int, where: Any) -> Callable[..., Any]:
        return folded(lambda points: selected(where, points, f"where of parts[{index}]"))

    def value(points: Floats) -> Floats:
        return condition.sample(points).g - (0 if q is None else q(points))

    def flux(points: Floats) -> Floats:
        _, alpha, g = condition.sample(points)
        if q is None:
            return g
        return g - alpha * q(points) - (q.gradient(points) * domain.normal(points)).sum(axis=1)

    if isinstance(condition, Mixed):
        *inner, default = (for_periodic_part(each, domain, q) for each in condition.conditions)
        wheres = (part(index, where) for index, (where, _) in enumerate(condition.parts))
        return Mixed(zip(wheres, inner, strict=True), default)
    if isinstance(condition, Dirichlet):
        return Dirichlet(folded(value))
    if isinstance(condition, Robin) and not (q is None and condition.is_uniform):
        return Robin(folded(condition.alpha), folded(flux))
    return condition
