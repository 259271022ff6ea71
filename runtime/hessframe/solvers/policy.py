"""Policy iteration: choose the best row at every unknown, solve the rows, and repeat."""

import logging
from contextlib import suppress

import numpy as np

from hessframe.arrays import Floats
from hessframe.errors import InputError
from hessframe.schemes.lattice import LatticeScheme
from hessframe.schemes.scheme import System
from hessframe.solvers.linear import LinearSolver
from hessframe.solvers.monitor import Monitor, Stalled

logger = logging.getLogger("hessframe")

PATIENCE = 30  # steps, and one more for every four cells, that bring no new least residual
HALVINGS = 5


def policy_iteration(
    scheme: LatticeScheme, values: Floats, c: float, monitor: Monitor
) -> tuple[Floats, float]:
    solver = LinearSolver(scheme.cells, scheme.nodes, scheme.anchor)
    scheme.steps, scheme.tol = monitor.iterations, monitor.tol
    with monitor.timed("policy"):
        system = scheme.improve(values, c)
    norms = [_norm(system)]
    while True:
        residual = monitor.measure(system, values)
        settled = residual <= monitor.tol
        if settled or _is_slow(monitor.iterations, residual):
            with monitor.timed("guard"):
                if tightened := scheme.tighten(values, c, settled):
                    system, norms = tightened, [_norm(tightened)]
        if monitor.converged(system, values, c, slack=solver.anchored(values, monitor.tol)):
            return values, c
        with monitor.timed("multigrid"):
            change, c_change = solver.solve(system, values, *_effort(monitor))
        monitor.history[-1]["cycles"], scheme.steps = solver.cycles, monitor.iterations
        del system  # its memory serves the next one
        with monitor.timed("policy"):
            values, c, system = _step(scheme, values, c, change, c_change, max(norms[-4:]))
        norms.append(_norm(system))
        if _has_stalled(scheme, norms):
            if not scheme.retreat():
                reason = "the residual has stopped falling, so there may be no solution"
                raise Stalled(reason, values, c)
            logger.warning("n=%d: second-order terms do not settle: dropped", scheme.lattice.n)
            system = scheme.improve(values, c)
            norms = [_norm(system)]


def _has_stalled(scheme: LatticeScheme, norms: list[float]) -> bool:
    """One-sided, monotone rows make progress even while their residual stands still."""
    sure = scheme.one_sided and scheme.boundary is None and scheme.anchor is None
    return not sure and len(norms) - int(np.argmin(norms)) > PATIENCE + scheme.lattice.n // 4


def _is_slow(steps: int, residual: float) -> bool:
    """Whether to ask the guard before convergence. Rough iterates would mislead it."""
    return (steps >= 6 and residual <= 1e-2) or steps % 16 == 15


def _step(
    scheme: LatticeScheme, values: Floats, c: float, change: Floats, c_change: float, bound: float
) -> tuple[Floats, float, System]:
    """The next iterate and its rows. Unless the rows are one-sided, a step that harms is halved."""
    c_change = scheme.moved(c, c_change) - c if c_change else 0.0
    for _ in range(0 if scheme.one_sided else HALVINGS):
        with suppress(InputError):  # the user's function is not defined that far out
            system = scheme.improve(values + change, c + c_change)
            if _norm(system) <= bound:
                return values + change, c + c_change, system
        change, c_change = change / 2, c_change / 2
    values = values + change
    return values, c + c_change, scheme.improve(values, c + c_change)


def _norm(system: System) -> float:
    change = system.residual / system.rows.diagonal
    return float(np.einsum("i,i", change, change))


def _effort(monitor: Monitor) -> tuple[float, float]:
    """How far to solve the rows, and how much they have changed.

    It is less far while the policy is changing much, or where the goal is near.
    """
    residuals = [step["residual"] for step in monitor.history[-2:]]
    progress = residuals[-1] / residuals[0] if len(residuals) > 1 and residuals[0] else 0.03
    wanted = 0.3 * monitor.tol / max(monitor.residual, monitor.tol)
    # A step seldom gains more than two digits, so a third is worth having only if it is the last.
    reduction = min(max(0.1 * progress, wanted, 1e-3 if wanted > 1e-3 else 6e-3), 0.05)
    return reduction, monitor.residual if len(residuals) > 1 and progress < 0.1 else np.inf
