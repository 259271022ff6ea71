"""From an iterate to the `Solution` that the user sees."""

from typing import Any, NamedTuple

import numpy as np

import hessframe
from hessframe.arrays import Floats, Mask
from hessframe.driver.options import Options
from hessframe.driver.spreading import as_seen
from hessframe.problem import Problem
from hessframe.solution import Solution
from hessframe.solution.lasting import lasting
from hessframe.solvers.monitor import Monitor


class Iterate(NamedTuple):
    monitor: Monitor
    values: Floats
    c: float


def solution_of(
    last: Iterate,
    options: Options,
    converged: bool,
    timings: dict[str, float],
    order: int = 2,
    error: float = np.nan,
) -> Solution:
    monitor, scheme = last.monitor, last.monitor.scheme
    problem, stated = scheme.problem, scheme.problem.stated or scheme.problem
    with np.errstate(all="ignore"):  # an iterate that has diverged is handed over too
        points, values, nodes, control = scheme.outcome(last.values)
        obstacles, contact = problem.equation.obstacles(points[:nodes]), None
        if obstacles is not None:
            values, contact = _touching(values, *obstacles, options.tol / options.n**2)
    if problem.floating:
        values = values + last.c
    if control is not None:
        control = np.pad(control, (0, len(points) - nodes), constant_values=-1)
    local = Solution(
        points=points,
        values=values,
        nodes=nodes,
        lattice=scheme.lattice.thin,
        domain=problem.domain,
        c=None if problem.eigenvalue is None else float(last.c),
        width=options.width,
        method=options.method,
        order=order,
        error=error,
        converged=converged,
        residual=monitor.residual,
        iterations=monitor.iterations,
        settings=settings_of(problem, options),
        control=control,
        contact=contact,
        timings=timings | monitor.timings,
        history=tuple(monitor.history),
        _beyond=last.values[nodes:] - last.values[0],
        _background=problem.background,
        _condition=(stated if scheme.lattice.periodic else problem).boundary,
        _up_to_constant=problem.up_to_constant and not problem.floating,
    )
    solution = as_seen(lasting(local))
    if (
        problem.up_to_constant
        and problem.anchor is not None
        and np.isfinite(solution._range()).all()
    ):
        return _anchored(solution, problem.anchor)
    return solution


def settings_of(problem: Problem, options: Options) -> dict[str, Any]:
    """A record of the call, in the types of JSON."""
    return {
        "n": options.n,
        "method": options.method,
        "order": options.order,
        "width": options.width,
        "eigenvalue": problem.eigenvalue,
        "anchor": None if problem.anchor is None else problem.anchor.tolist(),
        "equation": repr(problem.equation),
        "boundary": repr((problem.stated or problem).boundary),
        "tol": options.tol,
        "max_iterations": options.max_iterations,
        "tables": {"checksum": options.tables.checksum, "max_width": options.tables.max_width},
        "version": hessframe.__version__,
    }


def _touching(values: Floats, lower: Floats, upper: Floats, share: float) -> tuple[Floats, Mask]:
    """Put each node that is within `share` of u's range of an obstacle on it, and mark it."""
    close = share * np.ptp(values) + 1e-14 * np.abs(values).max()
    inner, outer = np.split(values, [len(lower)])
    low, high = inner <= lower + close, inner >= upper - close
    inner = np.where(low, lower, np.where(high, upper, inner))
    return np.concatenate([inner, outer]), np.pad(low | high, (0, len(outer)))


def _anchored(solution: Solution, anchor: Floats) -> Solution:
    """Less the constant that makes u(anchor) = 0. At a node that needs no interpolant."""
    at = np.flatnonzero((solution.points[: solution.nodes] == anchor).all(axis=1))
    found = np.concatenate(solution._team.gather(solution.values[at]))
    return solution._less(float(found[0] if len(found) else solution(anchor)))
