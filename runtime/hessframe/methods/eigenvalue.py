"""Keep watch on c. It may carry the right side out of the equation's range, where no u exists.

The rows are still defined there, and may even be solved: Monge–Ampère with an inward flux settles
on some c < 0. That is no answer.
"""

import numpy as np

from hessframe.arrays import Floats
from hessframe.equations import SpectralEquation
from hessframe.errors import InputError
from hessframe.numerics.inversion import TINY
from hessframe.sampling.data import DiscreteProblem
from hessframe.solution import Solution
from hessframe.solvers.iterate import Iterate, Stalled

SAMPLES = 1000  # nodes at which the right side is watched


class EigenvalueWatch:
    def __init__(self, problem: DiscreteProblem, nodes: Floats, patience: int) -> None:
        """Watch some of the points `nodes`. c may stray for `patience` steps on end."""
        self.forcing, self.patience, self.strayed = problem.forcing, patience, 0
        self.slack = problem.grid.lattice.n**-0.5  # c is no more accurate than the scheme
        self.equation, self.f = problem.data.equation.operator, None
        if self.forcing.eigenvalue is None or not isinstance(self.equation, SpectralEquation):
            return
        reduce = problem.grid.reduce
        own = nodes[reduce.some(len(nodes), SAMPLES)]
        self.points = reduce.joined(own)
        if not self.equation.needs_values:
            self.f = reduce.joined(self.equation.source(own, np.zeros(len(own)), None))
        elif self.forcing.eigenvalue == "scale":
            self.f = np.ones(len(self.points))  # only its sign is known

    def first(self, initial: object = None) -> float:
        """Return the first c: that of a like earlier solution, or one that leaves f as it is."""
        eigenvalue = self.forcing.eigenvalue
        if isinstance(initial, Solution) and initial.settings.get("eigenvalue") == eigenvalue:
            return initial.c or 0.0
        if eigenvalue == "scale":
            return 1.0
        # At the very edge of its range, as at f = 0 for Monge–Ampère, the level has no slope.
        if self.f is not None and self._fault(self.f - TINY):
            return float(np.abs(self.f).mean()) or 1.0
        return 0.0

    def step(self, at: Iterate) -> None:
        self.strayed = self.strayed + 1 if self._fault_at(at.c) else 0
        if self.strayed > self.patience:
            self.finish(at)

    def finish(self, last: Iterate) -> None:
        """Raise `Stalled` if the right side is out of range at the iterate `last`."""
        if fault := self._fault_at(last.c):
            term = "c·f" if self.forcing.eigenvalue == "scale" else "f + c"
            raise Stalled(
                f"there seems to be no solution, since the boundary condition drives {term} out of "
                f"the equation's range ({fault}). Check the sign of its data",
                last,
            )

    def _fault_at(self, c: float) -> str | None:
        if self.f is None:
            return None
        right = self.forcing.at(self.f, c)
        return self._fault(right + self.slack * (right.mean() - right))

    def _fault(self, right: Floats) -> str | None:
        """Return the rule that this right side breaks, if any."""
        assert isinstance(self.equation, SpectralEquation)
        try:
            self.equation.require_solvable(self.points, right)
        except InputError as error:
            return error.rule or str(error)
        return None
