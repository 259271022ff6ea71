"""The second boundary condition: ∇u maps the domain onto a convex target."""

import numpy as np

from hessframe.arrays import Floats
from hessframe.boundaries.condition import BoundaryCondition, BoundaryData
from hessframe.domains.domain import Domain
from hessframe.errors import InputError


class Transport(BoundaryCondition):
    """The second boundary condition: ∇u maps the boundary of the domain onto that of `target`.

    Args:
        target: A convex domain.

    Examples:
        >>> onto = hf.Transport(hf.Ball(radius=2))
        >>> u = hf.solve(hf.MongeAmpere(1), hf.Ball(), onto, n=8, eigenvalue="scale")
        >>> round(u.c, 2)
        8.0
    """

    def __init__(self, target: Domain) -> None:
        if not isinstance(target, Domain):
            raise InputError(f"target must be a domain such as hf.Ball, not {target!r}")
        if not target.convex:
            from hessframe.domains.convexity import is_convex

            if not is_convex(target):
                raise InputError(
                    "target must be convex. If the source is, swap the two and use the inverse map"
                )
        self.target = target

    def sample(self, points: Floats) -> BoundaryData:
        count = len(points)
        return BoundaryData(np.zeros(count, bool), np.zeros(count), np.zeros(count))
