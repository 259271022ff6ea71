"""The paper's two algorithms. The values are those of `scheme.points`, and c is the eigenvalue."""

from hessframe.arrays import Floats
from hessframe.errors import InputError
from hessframe.reference.gauss_seidel import GaussSeidel
from hessframe.reference.scheme import ReferenceScheme
from hessframe.solvers.iterate import Iterate, OnStep, Result
from hessframe.solvers.stopping import Stopping
from hessframe.system import System

SWEEPS = 10  # as in the paper
STAGE_TOL = 1e-3  # the tolerance of a stage that serves only to choose the next frames
# Searching every direction of a transport condition is dear: it is done at these steps, and last.
REVIEWS = {0, *(4**power for power in range(1, 12))}


def algorithm_1(
    scheme: ReferenceScheme, start: Iterate, stopping: Stopping, on_step: OnStep
) -> Result:
    """Solve over W_1 = V_1, W_2, …, W_k*, with W_{k+1} about each node's best frame in W_k."""
    frames = scheme.interior
    while frames.stage < frames.stages:
        last = algorithm_2(scheme, start, stopping, on_step, max(STAGE_TOL, stopping.tol))
        start = Iterate(last.values, last.c, last.history)
        del last  # the memory of its rows serves the next stage
        frames.refine()
    return algorithm_2(scheme, start, stopping, on_step, stopping.tol)


def algorithm_2(
    scheme: ReferenceScheme, start: Iterate, stopping: Stopping, on_step: OnStep, tol: float
) -> Result:
    """Choose the best row at each point, relax those rows by ten sweeps, and repeat."""
    values, c, history = start.values, start.c, start.history
    while True:
        if len(history) in REVIEWS:
            scheme.review(values)
        system = scheme.linearise(values, c)
        residual = stopping.residual(system, values)
        if not residual <= tol:
            history = stopping.begin_step(Iterate(values, c, history, residual), on_step)
            values, c = _relax(scheme, system, values, c)
        elif tol > stopping.tol or not scheme.review(values):
            return Result(values, c, history, residual, system=system, tol=tol)


def _relax(
    scheme: ReferenceScheme, system: System, values: Floats, c: float
) -> tuple[Floats, float]:
    rows = GaussSeidel(system.rows)
    change = rows.sweep(-system.residual, SWEEPS)
    if system.d_residual_dc is None:
        return values + change, c
    if not system.d_residual_dc.any():
        raise InputError("f is zero everywhere, so eigenvalue='scale' cannot work: use 'shift'")
    # With the wrong c, u drifts by a constant for ever. Take the c that would have stopped it.
    change_by_c = rows.sweep(-system.d_residual_dc, SWEEPS)
    step = -change.sum() / change_by_c.sum()
    return values + change + step * change_by_c, scheme.interior.next_c(c, step)
