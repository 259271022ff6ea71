"""Newton's scheme: the Monge–Ampère equation with the transport condition, by `solve`."""

from dataclasses import fields, replace
from typing import Any

import numpy as np

from hessframe.arrays import Floats
from hessframe.boundaries import Transport
from hessframe.checks import format_point
from hessframe.domains import Domain
from hessframe.domains.convexity import convex_hull, is_convex
from hessframe.driver.budget import Budget
from hessframe.driver.solver import Solver
from hessframe.errors import ConvergenceError, InputError
from hessframe.methods import METHODS
from hessframe.optimal_transport.brenier import MOST_ON_RANKS, Brenier
from hessframe.optimal_transport.density import Density
from hessframe.optimal_transport.gathering import Gathered
from hessframe.optimal_transport.sides import Side
from hessframe.problem import Problem
from hessframe.ranks.backend import Backend
from hessframe.refinement.comparison import second_difference_sums
from hessframe.refinement.estimate import SAFETY
from hessframe.solution import Solution, TransportSolution
from hessframe.solution.lasting import lasting
from hessframe.solution.masses import Masses

SAMPLES = 4000  # nodes, at which the map's error is estimated
VANISHING = 1e-6  # of the mean
_INSTEAD = 'Leave out method, or pass method="conservative"'


class Newton:
    def __init__(
        self, source: Side, target: Side, n: int, floor: float, method: str, backend: Backend
    ) -> None:
        """Refuse what the scheme cannot do, before any work."""
        if not is_convex(target.domain):
            raise InputError(f"target must be convex for method={method!r}. {_INSTEAD}")
        self.start = Density(source.field, source.domain, n)
        self.end = Density(target.field, target.domain, n, floor)
        hull, self.n, self.method = convex_hull(source.domain), n, method
        self.equation = Brenier(self.start, self.end, hull)
        self.problem = Problem(self.equation, hull, Transport(target.domain))
        self.backend = backend
        Budget(hull, backend).require(self.problem, METHODS[method], n)
        _require_connected(source.domain, n if backend.holds_whole else min(n, 48), method)
        _require_positive(self.end, method)

    def solve(self, sides: tuple[Gathered, Gathered], options: dict[str, Any]) -> TransportSolution:
        masses = sides[0].masses, sides[1].masses
        reduce, problem = self.backend.reduce, self.problem
        # Means over cells are of second order, and on ranks their spline is of limited size.
        sharp = options.get("order") == 4 or (
            not self.backend.holds_whole and self.n > MOST_ON_RANKS
        )
        self.equation.pointwise = sharp and all(side.gentle for side in sides)
        # Given a limit, the solver hands a failure back, and the conservative scheme steps in.
        if options.get("max_iterations") is None:
            options = options | {"max_iterations": METHODS[self.method].most_iterations(self.n)}
        options = options | {"method": self.method, "eigenvalue": "scale", "comm": self.backend}
        try:
            solver = Solver(problem.domain, problem.boundary, n=self.n, **options)
            potential, slopes = solver._solved(problem.equation)
            del solver  # its memory serves the map
        except ConvergenceError as error:
            if error.solution is not None:
                error.solution = self._plan(error.solution, masses)
            raise
        plan = self._plan(potential, masses)
        points, weights, *_ = self.start.quadrature
        points, weights = (np.array_split(a, reduce.size)[reduce.rank] for a in (points, weights))
        arms = plan.map(points) - points
        cost = reduce.sum(np.einsum("m,mi,mi", weights, arms, arms))
        return replace(
            plan, cost=cost, error=np.nan if slopes is None else self._map_error(plan, slopes)
        )

    def _map_error(self, plan: TransportSolution, slopes: Floats) -> float:
        """Return the map's mean error over the mass, from better `slopes` at the nodes."""
        count = SAMPLES * plan.nodes // plan._count()
        points = plan.points[some := np.random.default_rng(0).permutation(plan.nodes)[:count]]
        misses = plan.map(points) - slopes[some]
        if plan.order == 2:  # interpolation adds a twelfth, and the means over cells half as much
            misses += second_difference_sums(plan.map, points, np.diag(plan.lattice.spacing)) / 8
        errors = np.linalg.norm(misses, axis=1)
        weights = self.start.at(points) * self.start.domain.contains(points)
        return SAFETY * plan._reduce.sum(weights @ errors) / (plan._reduce.sum(weights.sum()) or 1)

    def _plan(self, potential: Solution, masses: tuple[Masses, Masses]) -> TransportSolution:
        local = getattr(potential, "_local", potential)
        shared = {item.name: getattr(local, item.name) for item in fields(local)}
        shared["_evaluator"] = local._interpolant  # so that copies of the plan share it
        shared["settings"] = potential.settings | {"floor": self.end.floor or None}
        shared |= {"error": np.nan, "source": self.start.domain, "target": self.end.domain}
        plan = TransportSolution(**shared, cost=np.nan, mismatch=np.nan, _masses=masses)
        return self.backend.solution(lasting(plan))


def _require_connected(source: Domain, n: int, method: str) -> None:
    """Refuse a source of several parts. Specks that a grid cuts off an edge do not count."""
    if source.convex or source._periodic:
        return
    from scipy.ndimage import label

    lattice = source._lattice(max(n, 48))
    parts = label(source.survey(lattice, lattice.h) < 0.5 * lattice.h, np.ones((3, 3, 3)))[0]
    sizes = np.bincount(parts.ravel())[1:]
    if (count := np.count_nonzero(sizes > 0.01 * sizes.sum())) > 1:
        raise InputError(
            f"source must be connected for method={method!r}, but has {count} separate parts. "
            f"{_INSTEAD}"
        )


def _require_positive(density: Density, method: str) -> None:
    points, masses, *_ = density.quadrature
    if not density.floor and masses.min() < VANISHING * masses.mean():
        raise InputError(
            f"{density.field.name} vanishes at {format_point(points[masses.argmin()])}, which "
            f"method={method!r} cannot follow. {_INSTEAD}"
        )
