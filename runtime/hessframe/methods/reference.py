"""The paper's method: a point cloud, least-squares stencils, and Algorithms 1 and 2."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from hessframe.arrays import Floats
from hessframe.equations.forms import DirectionalEquation, SpectralEquation
from hessframe.errors import InputError
from hessframe.methods.method import Coarser, Method, Observer
from hessframe.methods.options import Options
from hessframe.methods.starts import quadratic_start
from hessframe.numerics.variation import Variation
from hessframe.problem import Problem
from hessframe.ranks.backend import Backend
from hessframe.refinement.comparison import CoarseSolution
from hessframe.refinement.finish import Answer
from hessframe.sampling.data import DiscreteProblem
from hessframe.solvers.iterate import Iterate, OnStep, Result
from hessframe.solvers.stopping import Stopping

if TYPE_CHECKING:
    from hessframe.reference import MultigridSteps


class Reference(Method):
    def __init__(self, problem: DiscreteProblem, options: Options, backend: Backend) -> None:
        from hessframe.reference import ReferenceScheme  # few solves need it, and it is large

        self.scheme: ReferenceScheme = ReferenceScheme(problem, options.tables, options.width)
        self._rough_start = False  # whether the start is its own, and not the user's
        super().__init__(problem, options, backend)

    @staticmethod
    def most_iterations(n: int) -> int:
        return 2000 + 20 * n * n  # Gauss–Seidel needs O(n²) sweeps

    @classmethod
    def bytes_per_node(cls, problem: Problem, n: int, singular: bool) -> float:
        operator = problem.equation.operator
        stencils = 200.0 * len(getattr(operator, "directions", ()))
        stencils += 1000 * getattr(operator, "single", False)  # for the shortlists
        return (2000 if problem.boundary.always_dirichlet else 4500) + stencils

    @staticmethod
    def require_suits(problem: DiscreteProblem) -> None:
        operator, lattice, reason = problem.data.equation.operator, problem.grid.lattice, None
        if lattice.slab is not None:
            reason = "its Gauss–Seidel sweeps run in one process, so leave out comm"
        elif lattice.dimension == 2 or lattice.periodic:
            reason = "the paper's method is for 3D domains that do not wrap"
        elif not isinstance(operator, SpectralEquation | DirectionalEquation):
            reason = f"{type(operator).__name__} is of none of the paper's forms"
        elif operator.needs_gradient or operator.needs_values:
            reason = "the paper's functions of the eigenvalues depend on neither u nor ∇u"
        elif problem.forcing.eigenvalue is not None and not problem.constraint.up_to_constant:
            reason = "the paper's eigenvalue problems fix u only up to a constant"
        if reason:
            raise InputError(
                f"method='reference' does not apply: {reason}. Use 'adaptive' or 'monotone'"
            )

    def blind_start(self) -> Floats:
        self._rough_start = True
        points, target = self.scheme.points, self.problem.data.boundary.target
        if target is None:
            return np.zeros(len(points))
        return quadratic_start(self.problem.grid.domain, target, points)

    def start_from(self, coarse: Method, last: Iterate) -> Floats:
        values, self._rough_start = coarse.solution(last)(self.scheme.points), True
        return np.where(np.isnan(values), last.values.mean(), values)

    def coarse_solution(self, last: Iterate, coarser: CoarseSolution | None) -> CoarseSolution:
        return CoarseSolution(self.scheme.points, last.values, np.nan)

    def solve(self, start: Iterate, observer: Observer, coarser: Coarser) -> Answer:
        """Estimate the error by the gap to the coarser grid, plus the part that both share."""
        last = super().solve(start, observer, coarser).last
        with self.clock.timing("estimate"), np.errstate(all="ignore"):
            if (coarse := coarser(True)) is None or coarse.carried is None:
                return Answer(last)
            gap = self._size_of(last.values - coarse.carried)
            return Answer(last, error=gap + self._stall(last))

    def _stall(self, last: Result) -> float:
        """Return how far u would move if Algorithm 1 had reached the eigenvectors."""
        from hessframe.reference import Frames, frame_defects

        frames, system = self.scheme.interior, last.system
        if not isinstance(frames, Frames) or frames.equation.linear:
            return 0.0
        free = system.rows.weights.any(axis=1)  # no obstacle holds them
        if not (defects := free * frame_defects(frames, last.values, last.c)).any():
            return 0.0
        change, _ = self._multigrid().solve(replace(system, residual=defects), last.values)
        return self._size_of(change)

    def _size_of(self, change: Floats) -> float:
        up_to_constant = self.problem.constraint.up_to_constant
        return float(np.ptp(change) / 2 if up_to_constant else np.abs(change).max())

    def sampled(self, function: Callable[[Floats], Floats]) -> Floats:
        return function(self.scheme.points)

    @cached_property
    def variation(self) -> Variation:
        return Variation(self.scheme.points[: self.scheme.nodes])

    def _iterate(self, start: Iterate, stopping: Stopping, on_step: OnStep) -> Result:
        from hessframe.reference import Iteration

        steps = self._multigrid()
        relax = steps.relax if self.options.inner == "multigrid" else steps.sweeps.relax
        with self.clock.timing("iteration"):
            iteration = Iteration(self.scheme, relax, stopping, on_step, self._rough_start)
            return iteration.algorithm_1(start)

    def _multigrid(self) -> "MultigridSteps":
        from hessframe.reference import GaussSeidel, MultigridSteps

        sides = 1 + (self.problem.forcing.eigenvalue is not None)
        return MultigridSteps(self.scheme, GaussSeidel(self.scheme.rows.weights.shape, sides))
