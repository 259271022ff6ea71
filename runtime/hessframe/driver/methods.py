"""The three methods, as settings of one pipeline: which scheme, and which iteration."""

from dataclasses import dataclass
from typing import Any, Protocol

from hessframe.arrays import Floats
from hessframe.equations.forms import BellmanEquation, DirectionalEquation, SpectralEquation
from hessframe.errors import InputError
from hessframe.lattice import Lattice
from hessframe.problem import Problem
from hessframe.schemes.bellman import BellmanScheme
from hessframe.schemes.directional import DirectionalScheme
from hessframe.schemes.lattice import LatticeScheme
from hessframe.schemes.spectral.adaptive import AdaptiveScheme
from hessframe.schemes.spectral.monotone import MonotoneScheme
from hessframe.solvers.monitor import Monitor
from hessframe.solvers.policy import policy_iteration
from hessframe.stencils.arms import Arms
from hessframe.system import Scheme
from hessframe.tables import Tables


def arms_for(problem: Problem, lattice: Lattice, width: int) -> Arms:
    operator = problem.equation.operator
    wide = isinstance(operator, SpectralEquation) and not operator.linear
    return Arms.on(problem, lattice, width if wide else 1)


class Method(Protocol):
    def require_suits(self, problem: Problem) -> None:
        """Refuse a problem that the method cannot solve, with the reason."""

    def scheme(
        self, problem: Problem, lattice: Lattice, tables: Tables, width: int, arms: Arms | None
    ) -> Scheme:
        """`arms` are those of `arms_for`, if they have been found already."""

    def iterate(
        self, scheme: Any, values: Floats, c: float, monitor: Monitor
    ) -> tuple[Floats, float]: ...

    def most_iterations(self, n: int) -> int:
        """The default limit on one grid."""

    def bytes_per_node(self, problem: Problem, n: int, singular: bool) -> float: ...


@dataclass(frozen=True)
class LatticeMethod:
    """Cut arms, and policy iteration with multigrid."""

    adaptive: bool

    def require_suits(self, problem: Problem) -> None:
        return

    def scheme(
        self, problem: Problem, lattice: Lattice, tables: Tables, width: int, arms: Arms | None
    ) -> LatticeScheme:
        operator, arms = problem.equation.operator, arms or arms_for(problem, lattice, width)
        if isinstance(operator, SpectralEquation):
            if self.adaptive or operator.linear:
                return AdaptiveScheme(problem, arms, tables, width, self.adaptive)
            return MonotoneScheme(problem, arms, tables, width)
        if isinstance(operator, BellmanEquation):
            return BellmanScheme(problem, arms, self.adaptive)
        return DirectionalScheme(problem, arms, self.adaptive)

    def iterate(
        self, scheme: Any, values: Floats, c: float, monitor: Monitor
    ) -> tuple[Floats, float]:
        return policy_iteration(scheme, values, c, monitor)

    def most_iterations(self, n: int) -> int:
        return 200 + 2 * n  # a front between two policies may move by one cell in a step

    def bytes_per_node(self, problem: Problem, n: int, singular: bool) -> float:
        operator = problem.equation.operator
        rows = len(getattr(operator, "operators", getattr(operator, "directions", ())))
        copies = (not problem.boundary.always_given) + operator.needs_gradient
        plain = 700 + 300 * copies + 200 * (problem.equation is not operator) + 350 * rows
        if not (singular and self.adaptive) or getattr(operator, "linear", False):
            return plain
        return plain + (500 if isinstance(operator, SpectralEquation) else 900 + 600 * max(rows, 1))


@dataclass(frozen=True)
class PaperMethod:
    """The point cloud, least-squares stencils, and Algorithms 1 and 2."""

    def require_suits(self, problem: Problem) -> None:
        operator, reason = problem.equation.operator, None
        if problem.team.spread:
            reason = "its Gauss–Seidel sweeps run in one process, so leave out comm"
        elif problem.domain._dimension == 2 or problem.domain._periodic:
            reason = "the paper's method is for 3D domains that do not wrap"
        elif not isinstance(operator, SpectralEquation | DirectionalEquation):
            reason = f"{type(operator).__name__} is of none of the paper's forms"
        elif operator.needs_gradient or operator.needs_values:
            reason = "the paper's functions of the eigenvalues depend on neither u nor ∇u"
        elif problem.eigenvalue is not None and not problem.up_to_constant:
            reason = "the paper's eigenvalue problems fix u only up to a constant"
        if reason:
            raise InputError(
                f"method='reference' does not apply: {reason}. Use 'adaptive' or 'monotone'"
            )

    def scheme(
        self, problem: Problem, lattice: Lattice, tables: Tables, width: int, arms: Arms | None
    ) -> Scheme:
        from hessframe.reference import ReferenceScheme  # few solves need it, and it is large

        return ReferenceScheme(problem, lattice, tables, width)

    def iterate(
        self, scheme: Any, values: Floats, c: float, monitor: Monitor
    ) -> tuple[Floats, float]:
        from hessframe.reference import algorithm_1

        return algorithm_1(scheme, values, c, monitor)

    def most_iterations(self, n: int) -> int:
        return 2000 + 20 * n * n  # Gauss–Seidel needs O(n²) sweeps

    def bytes_per_node(self, problem: Problem, n: int, singular: bool) -> float:
        operator = problem.equation.operator
        stencils = 200.0 * len(getattr(operator, "directions", ()))
        if getattr(operator, "single", False):  # at most 24 million of them, or 100 a node
            stencils = 70 * min(2017, max(100, 24e6 / (n**3 / 2)))
        return (2000 if problem.boundary.always_given else 4500) + stencils


METHODS: dict[str, Method] = {
    "adaptive": LatticeMethod(adaptive=True),
    "monotone": LatticeMethod(adaptive=False),
    "reference": PaperMethod(),
}
