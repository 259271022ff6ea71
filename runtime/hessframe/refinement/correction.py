"""From second order to fourth: Newton's method on the equation with five-point differences.

The correction may move u by at most its variation over n, so it keeps the limit of the monotone
rows. Where u is rough, those rows stand.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hessframe.arrays import Floats, Integers
from hessframe.machine.team import Census
from hessframe.refinement.defects import sharp_system
from hessframe.schemes.lattice import LatticeScheme
from hessframe.schemes.limits import rough_nodes
from hessframe.solvers.linear import SIMILAR, LinearSolver
from hessframe.solvers.monitor import Monitor
from hessframe.system import System

GAIN = 0.01  # over n², is to be left of the first defect. Some 1/n² of the error is left at best
SHALLOWEST = 3e-3
DEEPEST = 1e-3  # in one step: the next would undo more, since the equation is not linear
EPSILON = np.finfo(float).eps
MOST_STEPS = 8
LOOSE_TOL = 1e-6  # from this tol up, the iteration stops at a share of the grid's own error


class Corrected(NamedTuple):
    values: Floats
    c: float
    system: System  # at these values, but with the residual of the next higher order
    residual: float  # as `Monitor` measures it
    left: float  # the greatest defect at the nodes, over the first


def corrected(
    monitor: Monitor,
    scheme: LatticeScheme,
    solver: LinearSolver,
    base: System,
    values: Floats,
    c: float,
    tol: float,
    spared: Integers,
) -> Corrected | None:
    """None if u is rough all over, or the iteration does not settle.

    `base` is the nodes' own system, and the nodes `spared` keep their row of it.
    """
    nodes, n, start, first_c = scheme.nodes, scheme.lattice.n, values, c
    kept, census = np.zeros(nodes, bool), scheme.census
    kept[spared] = True
    boundary = None if scheme.boundary is None else scheme.boundary.sharpened(values, 4)

    def at(count: int, exact: bool) -> System:
        own = base
        if kept.any():
            own = replace(base, residual=base.moved(values - start, c - first_c))
        return sharp_system(scheme, own, values, c, count, kept, exact)

    inner = at(5, True)
    defects = scheme.complete(inner, values, boundary).residual[:nodes].copy()
    if census.any(rough := rough_nodes(scheme.arms, defects, values)):
        kept |= rough
        if not census.any(~kept):
            return None
        inner = at(5, True)
    system = scheme.complete(inner, values, boundary)
    bound = scheme.arms.variation(values) / n
    size = _size(census, system)
    typical = 1.5 * census.mean(np.abs(system.residual / system.rows.diagonal))  # without outliers
    goal = max(min(GAIN / n**2, SHALLOWEST) * min(size, typical), EPSILON * census.largest(values))
    enough = goal
    if tol < LOOSE_TOL:
        goal = min(goal, size * tol / max(monitor.measure(system, values), tol) / 10)
    for steps in range(MOST_STEPS + 1):
        if size <= 3 * (goal if steps < MOST_STEPS else enough):
            break
        change, c_change = solver.solve(system, values, max(goal / size, DEEPEST), SIMILAR / 2)
        values, c = values + change, c + c_change
        monitor.iterations += 1
        monitor.history.append(
            {"n": n, "residual": monitor.measure(system, values), "cycles": solver.cycles}
        )
        if steps == MOST_STEPS or not census.largest(values - start) <= bound:
            return None
        # The derivative has hardly changed, unless rows have changed their policy.
        inner = replace(inner, residual=at(5, False).residual)
        system, before = scheme.complete(inner, values, boundary), size
        if (size := _size(census, system)) > max(3 * goal, 0.03 * before):
            system = scheme.complete(inner := at(5, True), values, boundary)

    kept[:], reached = False, monitor.measure(system, values)
    sharper = (
        None if scheme.boundary is None else scheme.boundary.sharpened(values, 5, sparsely=True)
    )
    residual = scheme.complete(at(7, False), values, boundary).residual
    if sharper is not None and boundary is not None:
        residual[nodes:] += sharper.defects(boundary, values)
    inside = scheme.grid.clearance > 1.9  # nearer to the boundary, the defects are of another size
    left = np.divide(census.largest(residual[:nodes] * inside), census.largest(defects * inside))
    return Corrected(values, c, replace(system, residual=residual), reached, float(left))


def _size(census: Census, system: System) -> float:
    return float(np.sqrt(census.mean((system.residual / system.rows.diagonal) ** 2)))
