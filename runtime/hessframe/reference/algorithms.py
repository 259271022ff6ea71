"""The paper's two algorithms. The values are those of `scheme.points`, and c is the eigenvalue."""

from collections.abc import Callable
from dataclasses import dataclass

from hessframe.arrays import Floats
from hessframe.reference.scheme import ReferenceScheme
from hessframe.solvers.iterate import Iterate, OnStep, Result
from hessframe.solvers.stopping import Stopping
from hessframe.system import System

STAGE_TOL = 3e-3  # the tolerance of a stage that serves only to choose the next frames
# Searching every direction of E_k is dear, so a point that must do so works from a shortlist. That
# is reviewed at these steps, and whenever the iteration would end. The first reviews meet a rough
# u, which puts many directions in doubt, so they allow for only this share of the doubt.
REVIEWS = {0: 0.1, 4: 0.5, 16: 0.7} | {4**power: 1.0 for power in range(3, 12)}


@dataclass(frozen=True)
class Iteration:
    scheme: ReferenceScheme
    # It gives the changes in u and c that reduce a system's residual: in the paper, by ten sweeps.
    relax: Callable[[System, Floats], tuple[Floats, float]]
    stopping: Stopping
    on_step: OnStep
    rough_start: bool  # if it is not, it may be a solution, which a hasty review would spoil

    def algorithm_1(self, start: Iterate) -> Result:
        """Solve over W_1 = V_1, W_2, …, W_k*, with W_{k+1} about each node's best frame in W_k."""
        frames = self.scheme.interior
        while frames.stage < frames.stages:
            start = self.algorithm_2(start, max(STAGE_TOL, self.stopping.tol))
            frames.refine()
        return self.algorithm_2(start, self.stopping.tol)

    def algorithm_2(self, start: Iterate, tol: float) -> Result:
        """Choose the best row at each point, relax those rows, and repeat."""
        values, c, history = start.values, start.c, start.history
        while True:
            system, residual = self._best_rows(values, c, len(history))
            if residual <= tol:
                return Result(values, c, history, residual, system=system, tol=tol)
            history = self.stopping.begin_step(Iterate(values, c, history, residual), self.on_step)
            change, c_change = self.relax(system, values)
            values, c = values + change, self.scheme.interior.next_c(c, c_change) if c_change else c

    def _best_rows(self, values: Floats, c: float, step: int) -> tuple[System, float]:
        """Return the best rows and their residual. A small one is trusted only after a review."""
        scheme, stopping = self.scheme, self.stopping
        if step in REVIEWS:
            scheme.review(values, c, REVIEWS[step] if step or self.rough_start else 1)
        system = scheme.linearise(values, c)
        residual = stopping.residual(system, values)
        ending = residual <= stopping.tol and scheme.interior.stage == scheme.interior.stages
        if not (ending and scheme.has_shortlists):
            return system, residual
        scheme.review(values, c)
        system = scheme.linearise(values, c)
        return system, stopping.residual(system, values)
