"""Policy iteration: choose the best row at every unknown, solve the rows, and repeat."""

import math
from dataclasses import replace

import numpy as np

from hessframe.arrays import Floats
from hessframe.errors import InputError
from hessframe.solvers.iterate import History, Iterate, OnStep, Result, Stalled, Stopwatch
from hessframe.solvers.linear import LinearSolver
from hessframe.solvers.stopping import Stopping
from hessframe.system import PolicyScheme, Progress, System

PATIENCE = 30  # the iteration has stalled after this many steps, plus n/4, with no new low
# After this many steps and n more, drop the corrections that are not monotone, and finish with the
# monotone scheme.
FALL_BACK_AFTER = 110
HALVINGS = 5  # of a step that harms; a shorter one would not move the choice of rows
WHOLE_STEPS = 16  # slow ones, after which even a scheme that asks for whole steps has them halved
RECENT = 4  # a step harms if it raises the residual over all of the last so many
# The rows are solved to a tenth of the last step's gain, since the next policy spoils the rest. A
# step seldom gains over two digits, so a third is worth having only if it ends the iteration.
AHEAD, SHALLOWEST, DEEPEST, DEEPEST_TO_END = 0.1, 0.05, 6e-3, 1e-3
BELOW_TOL = 0.3  # a last solve aims at this share of tol, since it reduces another norm
# With new data, the former rows are solved first if the residual is above the first number, since
# second differences then mean little. They are solved to the second, if single precision can.
UNSETTLED, PREDICTED, SINGLE_PRECISION = 1e-2, 3e-4, 2e-5
QUICK = 0.5  # after a step that cut the residual to this share, the rows change as little


def policy_iteration(
    scheme: PolicyScheme,
    start: Iterate,
    solver: LinearSolver,
    stopping: Stopping,
    on_step: OnStep,
    clock: Stopwatch,
) -> Result:
    """Return the solution of the scheme's equations, or raise `Stalled`."""
    values, c, history, fell_back = start.values, start.c, start.history, start.fell_back
    tol, progress = stopping.tol, _progress(history, stopping.tol)
    with clock.timing("policy"):
        system = scheme.linearise(values, c, progress)
    norms = [_norm(scheme, system)]
    while True:
        residual = stopping.residual(system, values, solver.amplification)
        if residual <= tol:
            with clock.timing("guard"):
                if stricter := scheme.verify(values, c, progress):
                    system, norms = stricter, [_norm(scheme, stricter)]
                    residual = stopping.residual(system, values, solver.amplification)
        if residual <= tol and solver.is_anchored(values, tol):
            return Result(values, c, history, residual, fell_back, system=system, tol=tol)
        history = stopping.begin_step(Iterate(values, c, history, residual), on_step)
        progress = _progress(history, tol)
        with clock.timing("multigrid"):
            change = solver.solve(system, values, *_effort(history, tol, scheme.whole_steps))
        history[-1]["cycles"] = solver.cycles
        del system  # its memory serves the next one
        with clock.timing("policy"):
            bound, relaxes = max(norms[-RECENT:]), _may_relax(history)
            values, c, system = _step(scheme, (values, c), change, bound, progress, relaxes)
        norms.append(_norm(scheme, system))
        stalled = _has_stalled(scheme, norms)
        if stalled and (filtered := scheme.verify(values, c, progress)):
            system, norms = filtered, [_norm(scheme, filtered)]
        elif (stalled or len(history) == FALL_BACK_AFTER + stopping.n) and scheme.fall_back():
            fell_back, system = True, scheme.linearise(values, c, progress)
            norms = [_norm(scheme, system)]
        elif stalled:
            reason = "the residual has stopped falling, so there may be no solution"
            raise Stalled(reason, Iterate(values, c, history, residual))


def predicted(
    scheme: PolicyScheme,
    system: System,
    start: Iterate,
    solver: LinearSolver,
    stopping: Stopping,
    on_step: OnStep,
) -> Iterate:
    """Return the iterate after one step with `system`, whose rows are those for former data."""
    residual = stopping.residual(system, start.values)
    if residual <= max(UNSETTLED, stopping.tol):
        return start
    history = stopping.begin_step(replace(start, residual=residual), on_step)
    reduction = max(max(PREDICTED, BELOW_TOL * stopping.tol) / residual, SINGLE_PRECISION)
    change, c_change = solver.solve(system, start.values, reduction, 0.0)
    history[-1]["cycles"] = solver.cycles
    c = scheme.next_c(start.c, c_change) if c_change else start.c
    return Iterate(start.values + change, c, history)


def _progress(history: History, tol: float) -> Progress:
    return Progress.after([step["residual"] for step in history], tol)


def _may_relax(history: History) -> bool:
    """Return whether sweeps may follow this step. They grow ever rarer while the residual stands.

    A sweep can use a row that the scheme then fails to find, so with sweeps the steps can cycle.
    """
    least = np.minimum.accumulate([step["residual"] for step in history])
    idle = int(np.count_nonzero(least < 2 * least[-1])) - 2 * RECENT
    return idle < 0 or math.isqrt(idle) ** 2 == idle


def _has_stalled(scheme: PolicyScheme, norms: list[float]) -> bool:
    """Return whether the residual has stopped falling, where that means no progress.

    One-sided rows, with no ghost and no c, make progress even while their residual stands.
    """
    sure = scheme.one_sided and not scheme.has_ghosts and scheme.anchor is None
    return not sure and len(norms) - int(np.argmin(norms)) > PATIENCE + scheme.lattice.n // 4


def _step(
    scheme: PolicyScheme,
    iterate: tuple[Floats, float],
    changes: tuple[Floats, float],
    bound: float,
    progress: Progress,
    relaxes: bool,
) -> tuple[Floats, float, System]:
    """Return the next iterate and its system. A step that harms is halved, if that can occur."""
    (values, c), (change, c_change) = iterate, changes
    c_change = scheme.next_c(c, c_change) - c if c_change else 0.0
    for _ in range(
        0 if scheme.one_sided or (scheme.whole_steps and progress.slow < WHOLE_STEPS) else HALVINGS
    ):
        with scheme.reduce.suppress(InputError):  # the user's function ends before there
            system = scheme.linearise(values + change, c + c_change, progress)
            if _norm(scheme, system) <= bound:
                return values + change, c + c_change, system
        change, c_change = change / 2, c_change / 2
    values = values + change
    if relaxes:
        scheme.relax(values, c + c_change)
    return values, c + c_change, scheme.linearise(values, c + c_change, progress)


def _norm(scheme: PolicyScheme, system: System) -> float:
    change = scheme.reduce.own(system.residual / system.rows.diagonal)
    return scheme.reduce.sum(np.einsum("i,i", change, change))


def _effort(history: History, tol: float, whole: bool) -> tuple[float, float]:
    """Return by how much to reduce the rows' residual, and about how much the rows have changed."""
    residual, before = history[-1]["residual"], history[-2]["residual"] if len(history) > 1 else 0
    gain = residual / before if before else 0.0
    ending = BELOW_TOL * tol / max(residual, tol)
    reduction = max(AHEAD * gain, ending if ending > DEEPEST_TO_END else DEEPEST)
    return min(
        reduction, DEEPEST if whole else SHALLOWEST
    ), residual if 0 < gain < QUICK else np.inf
