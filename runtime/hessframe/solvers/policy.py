"""Policy iteration: choose the best row at every unknown, solve the rows, and repeat."""

import numpy as np

from hessframe.arrays import Floats
from hessframe.errors import InputError
from hessframe.solvers.linear import LinearSolver
from hessframe.solvers.monitor import Monitor, Stalled
from hessframe.system import PolicyScheme, Progress, System

PATIENCE = 30  # steps, and one more for every four cells, that bring no new least residual
WEARY = 110  # steps, and n more, after which terms that are not monotone have had their chance
VERIFY_EVERY = 8  # steps: terms that are not monotone may keep a rough u from ever settling
HALVINGS = 5  # of a step that harms; a shorter one would not move the choice of rows
RECENT = 4  # a step harms if it raises the residual over all of the last so many
# The rows are solved to a tenth of the last step's gain, since the next policy spoils the rest. A
# step seldom gains over two digits, so a third is worth having only if it ends the iteration.
AHEAD, SHALLOWEST, DEEPEST, DEEPEST_TO_END = 0.1, 0.05, 6e-3, 1e-3
BELOW_TOL = 0.3  # a last solve aims at this share of tol, since it reduces another norm
QUICK = 0.1  # after a step that cut the residual to this share, the rows change as little


def policy_iteration(
    scheme: PolicyScheme, values: Floats, c: float, monitor: Monitor
) -> tuple[Floats, float]:
    solver = monitor.solver = monitor.solver or LinearSolver(
        scheme.cells, scheme.nodes, scheme.anchor
    )
    with monitor.timed("policy"):
        system = scheme.linearise(values, c, monitor.progress)
    norms = [_norm(scheme, system)]
    while True:
        residual = monitor.measure(system, values)
        settled = residual <= monitor.tol
        if settled or (monitor.iterations + 1) % VERIFY_EVERY == 0:
            with monitor.timed("guard"):
                if stricter := scheme.verify(values, c, monitor.progress, settled):
                    system, norms = stricter, [_norm(scheme, stricter)]
                    residual = monitor.measure(system, values)
        if residual <= monitor.tol and solver.is_anchored(values, monitor.tol):
            monitor.residual = residual
            if system.response is not None:
                monitor.sway = scheme.census.mean(np.abs(system.response / system.rows.diagonal))
            return values, c
        monitor.count_step(residual, values, c)
        with monitor.timed("multigrid"):
            change = solver.solve(system, values, *_effort(monitor))
        monitor.history[-1]["cycles"] = solver.cycles
        del system  # its memory serves the next one
        with monitor.timed("policy"):
            bound = max(norms[-RECENT:])
            values, c, system = _step(scheme, (values, c), change, bound, monitor.progress)
        norms.append(_norm(scheme, system))
        if monitor.iterations == WEARY + scheme.lattice.n and scheme.fall_back():
            monitor.fell_back, system = True, scheme.linearise(values, c, monitor.progress)
            norms = [_norm(scheme, system)]
        elif _has_stalled(scheme, norms):
            if not scheme.fall_back():
                reason = "the residual has stopped falling, so there may be no solution"
                raise Stalled(reason, values, c)
            monitor.fell_back, system = True, scheme.linearise(values, c, monitor.progress)
            norms = [_norm(scheme, system)]


def _has_stalled(scheme: PolicyScheme, norms: list[float]) -> bool:
    """One-sided rows, with no ghost and no c, make progress even while their residual stands."""
    sure = scheme.one_sided and not scheme.has_ghosts and scheme.anchor is None
    return not sure and len(norms) - int(np.argmin(norms)) > PATIENCE + scheme.lattice.n // 4


def _step(
    scheme: PolicyScheme,
    iterate: tuple[Floats, float],
    changes: tuple[Floats, float],
    bound: float,
    progress: Progress,
) -> tuple[Floats, float, System]:
    """The next iterate and its rows. Unless the rows are one-sided, a step that harms is halved."""
    (values, c), (change, c_change) = iterate, changes
    c_change = scheme.next_c(c, c_change) - c if c_change else 0.0
    for _ in range(0 if scheme.one_sided else HALVINGS):
        with scheme.census.team.suppress(InputError):  # the user's function ends before there
            system = scheme.linearise(values + change, c + c_change, progress)
            if _norm(scheme, system) <= bound:
                return values + change, c + c_change, system
        change, c_change = change / 2, c_change / 2
    values = values + change
    return values, c + c_change, scheme.linearise(values, c + c_change, progress)


def _norm(scheme: PolicyScheme, system: System) -> float:
    change = scheme.census.own(system.residual / system.rows.diagonal)
    return scheme.census.team.sum(np.einsum("i,i", change, change))


def _effort(monitor: Monitor) -> tuple[float, float]:
    """By how much to reduce the rows' residual, and about how much the rows have changed."""
    before = monitor.history[-2]["residual"] if len(monitor.history) > 1 else 0
    gain = monitor.residual / before if before else 0.0
    ending = BELOW_TOL * monitor.tol / max(monitor.residual, monitor.tol)
    reduction = max(AHEAD * gain, ending if ending > DEEPEST_TO_END else DEEPEST)
    return min(reduction, SHALLOWEST), monitor.residual if 0 < gain < QUICK else np.inf
