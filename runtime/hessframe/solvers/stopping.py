"""When an iteration has converged, and when to give up.

The residual is the greatest change that relaxing one row would make, times what that change costs
the whole solution, over the variation of u. It has no units. The cost is n², or more if the linear
solves have shown a greater amplification, as they do where the diffusion is weak along some axis.

That overstates two kinds of residual, if the rows are scaled to a diffusion of trace 1. A row with
long arms has a small diagonal, but by comparison with a paraboloid its residual costs only n² too.
And a residual at a few nodes alone does not add up.
"""

import logging
from dataclasses import dataclass

import numpy as np

from hessframe.arrays import Floats
from hessframe.machine.reductions import Reductions
from hessframe.numerics.variation import Variation
from hessframe.solvers.iterate import History, Iterate, OnStep, Stalled
from hessframe.system import System

logger = logging.getLogger("hessframe")

ROUNDING = 32 * np.finfo(float).eps  # of |u|: what a row of a dozen terms loses
PEAK = 10  # times its root mean square is the most that a residual counts for


@dataclass(frozen=True)
class Stopping:
    tol: float
    max_iterations: int
    n: int
    variation: Variation
    reduce: Reductions
    least_size: float = 0.0  # stands in for |u| where that is smaller, as if u is zero
    unit_trace: bool = False  # whether the rows are scaled so

    def residual(self, system: System, values: Floats, amplification: float = 0.0) -> float:
        """Return the residual of `system`, which is that at `values`, as a number."""
        reduce = self.reduce
        scaled = system.residual / np.maximum(system.rows.diagonal, self.unit_trace)
        worst, (low, high) = reduce.largest(reduce.own(scaled)), reduce.range(values)
        if not np.isfinite(worst + high - low):
            return np.inf
        if worst and self.unit_trace:
            worst *= min(1, PEAK * reduce.mean((scaled / worst) ** 2) ** 0.5)
        variation = max(self.variation.of(values, low, high), worst)
        rounding = ROUNDING * max(high, -low, self.least_size)
        return float(
            worst / (variation / max(self.n**2, amplification) + rounding / self.tol + 1e-290)
        )

    def begin_step(self, at: Iterate, on_step: OnStep) -> History:
        """Return the history with one more step, or raise `Stalled` if none may be taken."""
        logger.debug("n=%d step %d: residual %.3g", self.n, len(at.history), at.residual)
        if not np.isfinite(at.residual):
            raise Stalled("the iterates diverged", at)
        if len(at.history) >= self.max_iterations:
            raise Stalled(f"max_iterations={self.max_iterations} was reached", at)
        on_step(at)
        return (*at.history, {"n": self.n, "residual": at.residual})
