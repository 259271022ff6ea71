"""On a periodic box the unknown is the periodic part of u: all that its background leaves."""

from copy import copy
from typing import Any, TypeVar

import numpy as np

from hessframe.boundaries import BoundaryCondition, Neumann
from hessframe.boundaries.periodic import for_periodic_part
from hessframe.checks import finite_array
from hessframe.domains import Box, Domain
from hessframe.equations import Equation
from hessframe.errors import InputError, warn_of_accuracy
from hessframe.fields import Field
from hessframe.numerics.quadratic import Quadratic
from hessframe.problem import Problem

Holder = TypeVar("Holder", Equation, BoundaryCondition)


def is_endless(domain: Domain) -> bool:
    """Return whether `domain` is a box that wraps on all its axes, and so has no boundary."""
    return isinstance(domain, Box) and len(domain.periodic) == domain._dimension


def checked_boundary(boundary: Any, domain: Domain) -> Any:
    """Return `boundary`, or a condition that does nothing on a box that wraps on all axes."""
    endless = is_endless(domain)
    if endless and isinstance(boundary, BoundaryCondition) and boundary.may_be_dirichlet:
        warn_of_accuracy("domain wraps on all its axes, so boundary has no effect")
        return Neumann(0)
    return Neumann(0) if endless and boundary is None else boundary


def with_repeated_samples(holder: Holder, domain: Domain) -> Holder:
    """Return an equation or a condition in which samples of one period cover the periodic box."""

    def repeated(value: Any) -> Any:
        if isinstance(value, Field):
            return value.repeated_over(domain)
        if type(value) in (list, tuple):
            return type(value)(map(repeated, value))
        if isinstance(value, Equation | BoundaryCondition):
            value = copy(value)
            for name, part in list(vars(value).items()):
                setattr(value, name, repeated(part))
        return value

    return repeated(holder) if domain._periodic else holder


def periodic_part(problem: Problem, background: Any) -> tuple[BoundaryCondition, Quadratic | None]:
    """Return the condition that the unknown obeys, and the background that it leaves out of u."""
    domain, boundary = problem.domain, problem.boundary
    q = checked_background(
        background, domain, boundary.target, problem.equation.operator.needs_convexity
    )
    return for_periodic_part(boundary, domain, q) if domain._periodic else boundary, q


def checked_background(
    background: Any, domain: Domain, target: Domain | None, convex: bool = True
) -> Quadratic | None:
    """Return the user's `background`, or the default for a u that must be `convex` or need not."""
    if target is not None:
        _require_same_periods(domain, target)
    if not domain._periodic:
        if background is not None:
            raise InputError("background is for a periodic box, and domain is none")
        return None
    plain = np.diag(np.isin(range(domain._dimension), domain._periodic) * 1.0)
    if background is None:
        matrix = plain * (convex or target is not None)
    else:
        matrix = finite_array(background, "background", plain.shape if np.ndim(background) else ())
        matrix = matrix if matrix.ndim else matrix * plain
    if np.abs(matrix - matrix.T).max() > 1e-9 * np.abs(matrix).max():
        raise InputError("background must be symmetric")
    if target is not None and not np.array_equal(matrix, plain):
        raise InputError("under Transport, background must be I on the periodic axes, and else 0")
    return Quadratic(matrix) if matrix.any() else None


def _require_same_periods(source: Domain, target: Domain) -> None:
    axes = list(source._periodic)
    if source._periodic != target._periodic or not np.allclose(
        np.array(source._enclosure)[:, axes],
        np.array(target._enclosure)[:, axes],
        0,
        source.rounding,
    ):
        raise InputError(
            f"source and target must wrap along the same axes, between the same ends, but are "
            f"{source!r} and {target!r}"
        )
