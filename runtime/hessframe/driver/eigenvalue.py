"""Keep watch on c. It may carry the right side out of the equation's range, where no u exists.

The rows are still defined there, and may even be solved: Monge–Ampère with an inward flux settles
on some c < 0. That is no answer.
"""

import numpy as np

from hessframe.arrays import Floats
from hessframe.equations import SpectralEquation
from hessframe.errors import InputError, warn_of_accuracy
from hessframe.numerics.inversion import TINY
from hessframe.solution import Solution
from hessframe.solvers.monitor import Stalled
from hessframe.system import Scheme

SAMPLES = 1000  # nodes at which the right side is watched
# c is far from balance if it changes f by the first share, and u by the second share of its range.
IMBALANCE, FELT = 0.1, 0.2


class EigenvalueWatch:
    def __init__(self, scheme: Scheme, patience: int) -> None:
        """c may stray for `patience` steps on end."""
        self.problem, self.patience, self.strayed = scheme.problem, patience, 0
        census = scheme.census
        own = scheme.points[census.some(scheme.nodes, SAMPLES)]
        self.points = census.joined(own)
        self.slack = scheme.lattice.n**-0.5  # c is no more accurate than the scheme
        self.equation, self.f = self.problem.equation.operator, None
        if self.problem.eigenvalue is None or not isinstance(self.equation, SpectralEquation):
            return
        if not self.equation.needs_values:
            self.f = census.joined(self.equation.source(own, np.zeros(len(own)), None))
        elif self.problem.eigenvalue == "scale":
            self.f = np.ones(len(self.points))  # only its sign is known

    def first(self, initial: object = None) -> float:
        """That of an earlier solution in which c played the same part, or one that keeps f."""
        eigenvalue = self.problem.eigenvalue
        if isinstance(initial, Solution) and initial.settings.get("eigenvalue") == eigenvalue:
            return initial.c or 0.0
        if eigenvalue == "scale":
            return 1.0
        # At the very edge of its range, as at f = 0 for Monge–Ampère, the level has no slope.
        if self.f is not None and self._fault(self.f - TINY):
            return float(np.abs(self.f).mean()) or 1.0
        return 0.0

    def step(self, values: Floats, c: float) -> None:
        self.strayed = self.strayed + 1 if self._fault_at(c) else 0
        if self.strayed > self.patience:
            self.finish(values, c)

    def finish(self, values: Floats, c: float) -> None:
        if fault := self._fault_at(c):
            term = "c·f" if self.problem.eigenvalue == "scale" else "f + c"
            raise Stalled(
                f"there seems to be no solution, since the boundary condition drives {term} out of "
                f"the equation's range ({fault}). Check the sign of its data",
                values,
                c,
            )

    def _fault_at(self, c: float) -> str | None:
        if self.f is None:
            return None
        right = self.problem.right_side(self.f, c)
        return self._fault(right + self.slack * (right.mean() - right))

    def _fault(self, right: Floats) -> str | None:
        """The rule that this right side breaks, if any."""
        assert isinstance(self.equation, SpectralEquation)
        try:
            self.equation.require_solvable(self.points, right)
        except InputError as error:
            return error.rule or str(error)
        return None


def warn_of_imbalance(u: Solution, watch: EigenvalueWatch, sway: float) -> None:
    """`sway` is that of `Monitor`, or 0 if it is not known."""
    assert u.c is not None
    scaled = watch.problem.eigenvalue == "scale"
    change = abs(u.c - scaled)
    size = 1.0 if scaled else 0.0 if watch.f is None else float(np.abs(watch.f).mean())
    low, high = u._range()
    felt = not sway or change * sway * u.n**2 > FELT * (high - low) + 1e-12 * max(high, -low)
    if felt and change > IMBALANCE * size and (sway or size):
        term = f"{u.c:.4g}·f" if scaled else f"f {'−+'[u.c > 0]} {abs(u.c):.4g}"
        warn_of_accuracy(
            f"f does not balance the boundary condition, so u solves the equation with {term} in "
            f"place of f. If that is what you want, pass eigenvalue={watch.problem.eigenvalue!r}"
        )
