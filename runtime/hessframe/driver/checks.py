"""The checks on the user's arguments that need no grid, so that bad input is refused at once."""

from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np

from hessframe.arrays import Floats
from hessframe.boundaries import BoundaryCondition, Dirichlet
from hessframe.checks import format_point, point_of, require_same_dimension
from hessframe.domains import Domain
from hessframe.equations import ConvexEnvelope, Equation
from hessframe.errors import InputError
from hessframe.fields import Field
from hessframe.hull import EnvelopeTrace
from hessframe.problem import Problem
from hessframe.sampling.periodicity import with_repeated_samples
from hessframe.solution import Solution

SAMPLES, RAYS = 2048, 64  # at which the data are tried: enough for most faults, in a millisecond
KINDS = {
    "equation": (Equation, "hf.MongeAmpere(f)"),
    "domain": (Domain, "hf.Ball()"),
    "boundary": (BoundaryCondition, "hf.Dirichlet(g)"),
}


def require_kinds(**arguments: Any) -> None:
    """Refuse an `equation`, a `domain` or a `boundary` that is some other object."""
    for name, value in arguments.items():
        kind, example = KINDS[name]
        if not isinstance(value, kind):
            raise InputError(f"{name} must be an object such as {example}, not {value!r:.80}")


def stated(equation: Any, domain: Domain, boundary: Any, n: int) -> Problem:
    """Return the user's problem. An envelope with no `boundary` gets its own values there."""
    if boundary is None and isinstance(equation, ConvexEnvelope) and not domain._periodic:
        assert equation.upper is not None
        equation.upper.require_covers(domain)
        boundary = Dirichlet(EnvelopeTrace(equation.upper, domain, n))
    require_kinds(equation=equation, boundary=boundary)
    if boundary.target is not None:
        require_same_dimension(domain=domain._dimension, target=boundary.target._dimension)
    equation = with_repeated_samples(equation.in_dimension(domain._dimension), domain)
    return Problem(equation, domain, with_repeated_samples(boundary, domain))


def checked_anchor(anchor: Any, domain: Domain) -> Floats | None:
    if anchor is None:
        return None
    point = point_of(anchor, "anchor")
    require_same_dimension(anchor=len(point), domain=domain._dimension)
    if not domain.contains(point[None])[0]:
        raise InputError(f"anchor must lie in the domain, but {format_point(point)} does not")
    return point


def require_same_kinds(old: BoundaryCondition, new: BoundaryCondition) -> None:
    """Refuse a `new` condition that differs from the `old` by more than its data and its parts."""
    if (before := _kinds(old)) != (after := _kinds(new)):
        raise InputError(
            f"boundary may change its data but not its kind, which was {before} and is {after}. "
            "Make a new Solver"
        )


class Screen:
    """Tries data at a few points of a domain, so that most faults show before a grid is built."""

    def __init__(self, domain: Domain) -> None:
        self.domain = domain

    def require_valid(self, problem: Problem, boundary: BoundaryCondition) -> None:
        """Try the data of `problem`. `boundary` is its condition as the unknown obeys it."""
        for field in (*problem.equation.fields(), *problem.boundary.fields()):
            field.require_covers(self.domain)
        if len(self.inside):
            problem.equation.obstacles(self.inside)
            problem.equation.operator.require_elliptic(self.inside)
            boundary.sample(self.on_boundary)

    def checked_start(self, initial: Any) -> Solution | Field | None:
        """Return the user's `initial` as a solution or as data, after trying it."""
        if initial is None:
            return None
        if isinstance(initial, Solution):
            require_same_dimension(initial=initial.lattice.dimension, domain=self.domain._dimension)
            return initial
        if not callable(initial) and not isinstance(initial, Real | np.ndarray):
            raise InputError(
                "initial must be a Solution, a number, a function or a Sampled, "
                f"not {initial!r:.60}"
            )
        field = Field(initial, "initial").repeated_over(self.domain)
        field.require_covers(self.domain)
        field(self.inside)
        return field

    @cached_property
    def inside(self) -> Floats:
        """Random points of the domain: none, if it fills next to nothing of its bounding box."""
        domain = self.domain
        points = np.random.default_rng(0).uniform(*domain.bounds, (SAMPLES, domain._dimension))
        return points[domain.contains(points)]

    @cached_property
    def on_boundary(self) -> Floats:
        (lower, upper), origins = self.domain.bounds, self.inside[:RAYS]
        rays = np.random.default_rng(0).normal(size=origins.shape)
        rays *= 2 * np.linalg.norm(upper - lower) / np.linalg.norm(rays, axis=1)[:, None]
        exits = self.domain.first_exit(origins, rays)
        return origins[exits <= 1] + exits[exits <= 1, None] * rays[exits <= 1]


def _kinds(boundary: BoundaryCondition) -> str:
    if boundary.conditions == [boundary]:
        return type(boundary).__name__
    return f"Mixed({', '.join(map(_kinds, boundary.conditions))})"
