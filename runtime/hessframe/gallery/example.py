"""A problem with its exact solution."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from hessframe.boundaries import BoundaryCondition
from hessframe.domains import Domain
from hessframe.driver import solve
from hessframe.equations import Equation
from hessframe.gallery.functions import Function
from hessframe.solution import Solution


@dataclass(frozen=True)
class Example:
    summary: str
    equation: Equation
    domain: Domain
    boundary: BoundaryCondition
    exact: Function
    c: float | None = None
    eigenvalue: str | None = None
    margin: float = 0.0  # errors count only this far from the boundary

    def solve(self, n: int, **options: Any) -> Solution:
        options.setdefault("eigenvalue", self.eigenvalue)
        return solve(self.equation, self.domain, self.boundary, n=n, **options)

    def error(self, solution: Solution) -> float:
        """Return the error in the maximum norm, less the best constant if u is fixed up to one."""
        errors = solution.values - self.exact(*solution.points.T)
        if self.margin:
            errors = errors[self.domain.distance(solution.points) <= -self.margin]
        low, high = solution._reduce.range(errors)
        return (high - low) / 2 if solution._up_to_constant else max(high, -low)
