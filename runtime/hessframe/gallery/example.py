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
        """In the maximum norm, and up to a constant where u is fixed only up to one."""
        errors = solution.values - self.exact(*solution.points.T)
        if self.margin:
            errors = errors[self.domain.distance(solution.points) <= -self.margin]
        low, high = solution._team.range(errors)
        return max(high, -low) if solution.c is None else (high - low) / 2
