"""The paper's method: a point cloud, least-squares stencils, and Algorithms 1 and 2."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from hessframe.arrays import Floats
from hessframe.equations.forms import DirectionalEquation, SpectralEquation
from hessframe.errors import InputError
from hessframe.methods.method import Method
from hessframe.methods.options import Options
from hessframe.methods.starts import quadratic_start
from hessframe.numerics.variation import Variation
from hessframe.problem import Problem
from hessframe.ranks.backend import Backend
from hessframe.sampling.data import DiscreteProblem
from hessframe.solvers.iterate import Iterate, OnStep, Result
from hessframe.solvers.stopping import Stopping


class Reference(Method):
    def __init__(self, problem: DiscreteProblem, options: Options, backend: Backend) -> None:
        from hessframe.reference import ReferenceScheme  # few solves need it, and it is large

        self.scheme: ReferenceScheme = ReferenceScheme(problem, options.tables, options.width)
        super().__init__(problem, options, backend)

    @staticmethod
    def most_iterations(n: int) -> int:
        return 2000 + 20 * n * n  # Gauss–Seidel needs O(n²) sweeps

    @classmethod
    def bytes_per_node(cls, problem: Problem, n: int, singular: bool) -> float:
        operator = problem.equation.operator
        stencils = 200.0 * len(getattr(operator, "directions", ()))
        if getattr(operator, "single", False):  # at most 24 million of them, or 100 a node
            stencils = 70 * min(2017, max(100, 24e6 / (n**3 / 2)))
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
        points, target = self.scheme.points, self.problem.data.boundary.target
        if target is None:
            return np.zeros(len(points))
        return quadratic_start(self.problem.grid.domain, target, points)

    def start_from(self, coarse: Method, last: Iterate) -> Floats:
        values = coarse.solution(last)(self.scheme.points)
        return np.where(np.isnan(values), last.values.mean(), values)

    def sampled(self, function: Callable[[Floats], Floats]) -> Floats:
        return function(self.scheme.points)

    @cached_property
    def variation(self) -> Variation:
        return Variation(self.scheme.points[: self.scheme.nodes])

    def _iterate(self, start: Iterate, stopping: Stopping, on_step: OnStep) -> Result:
        from hessframe.reference import algorithm_1

        with self.clock.timing("iteration"):
            return algorithm_1(self.scheme, start, stopping, on_step)
