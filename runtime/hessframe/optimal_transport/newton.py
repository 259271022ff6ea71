"""Newton's scheme: the Monge–Ampère equation with the transport condition, by `solve`."""

from dataclasses import fields
from typing import Any

import numpy as np

from hessframe.arrays import Floats
from hessframe.boundaries import Transport
from hessframe.checks import format_point
from hessframe.domains import Domain
from hessframe.domains.convexity import convex_hull, is_convex
from hessframe.driver.budget import Budget
from hessframe.driver.methods import METHODS
from hessframe.driver.solve import solve
from hessframe.driver.spreading import as_seen
from hessframe.errors import ConvergenceError, InputError
from hessframe.machine.team import Team
from hessframe.optimal_transport.brenier import MOST_ON_RANKS, Brenier
from hessframe.optimal_transport.density import Density
from hessframe.optimal_transport.gathering import Gathered
from hessframe.optimal_transport.sides import Side
from hessframe.problem import Problem
from hessframe.refinement.comparison import bends
from hessframe.refinement.estimate import SAFETY
from hessframe.solution import Solution, TransportSolution
from hessframe.solution.lasting import lasting
from hessframe.solution.masses import Masses

SAMPLES = 4000  # nodes, at which the map's error is estimated
VANISHING = 1e-6  # of the mean
_INSTEAD = 'Leave out method, or pass method="conservative"'


class Newton:
    def __init__(
        self, source: Side, target: Side, n: int, floor: float, method: str, team: Team
    ) -> None:
        """Refuses what the scheme cannot do, before any work."""
        if not is_convex(target.domain):
            raise InputError(f"target must be convex for method={method!r}. {_INSTEAD}")
        self.start = Density(source.field, source.domain, n)
        self.end = Density(target.field, target.domain, n, floor)
        hull, self.n, self.method = convex_hull(source.domain), n, method
        self.equation = Brenier(self.start, self.end, hull)
        self.problem = Problem(self.equation, hull, Transport(target.domain), team=team)
        Budget(self.problem, method).require(n)
        _require_connected(source.domain, min(n, 48) if team.spread else n, method)
        _require_positive(self.end, method)

    def solve(self, sides: tuple[Gathered, Gathered], options: dict[str, Any]) -> TransportSolution:
        masses = sides[0].masses, sides[1].masses
        # Means over cells are of second order.
        team = self.problem.team
        sharp = options.get("order") == 4 or (team.spread and self.n > MOST_ON_RANKS)
        self.equation.pointwise = sharp and all(side.gentle for side in sides)
        parts = self.problem.equation, self.problem.domain, self.problem.boundary
        # Given a limit, `solve` hands a failure back, and the conservative scheme steps in.
        if options.get("max_iterations") is None:
            options = options | {"max_iterations": METHODS[self.method].most_iterations(self.n)}
        options = options | {"method": self.method, "eigenvalue": "scale", "comm": team}
        try:
            plan = self._plan(solve(*parts, n=self.n, **options), masses)
        except ConvergenceError as error:
            if error.solution is not None:
                error.solution = self._plan(error.solution, masses)
            raise
        points, weights, *_ = self.start.quadrature
        points, weights = (np.array_split(a, team.size)[team.rank] for a in (points, weights))
        arms = plan.map(points) - points
        # In place, to keep the interpolant that the map has just built.
        vars(plan)["cost"] = team.sum(np.einsum("m,mi,mi", weights, arms, arms))
        if (slopes := plan._better_slopes) is not None:
            vars(plan)["_better_slopes"] = None
            vars(plan)["error"] = self._map_error(plan, slopes)
        return plan

    def _map_error(self, plan: TransportSolution, slopes: Floats) -> float:
        count = SAMPLES * plan.nodes // plan._count()
        points = plan.points[some := np.random.default_rng(0).permutation(plan.nodes)[:count]]
        misses = plan.map(points) - slopes[some]
        if plan.order == 2:  # interpolation adds a twelfth, and the means over cells half as much
            misses += bends(plan.map, points, np.diag(plan.lattice.spacing)) / 8
        errors = np.linalg.norm(misses, axis=1)
        weights = self.start.at(points) * self.start.domain.contains(points)
        return SAFETY * plan._team.sum(weights @ errors) / (plan._team.sum(weights.sum()) or 1)

    def _plan(self, potential: Solution, masses: tuple[Masses, Masses]) -> TransportSolution:
        local = getattr(potential, "_local", potential)
        shared = {item.name: getattr(local, item.name) for item in fields(local)}
        shared["_better_slopes"] = potential._better_slopes
        shared["settings"] = potential.settings | {"floor": self.end.floor or None}
        shared |= {"error": np.nan, "source": self.start.domain, "target": self.end.domain}
        plan = TransportSolution(**shared, cost=np.nan, mismatch=np.nan, _masses=masses)
        return as_seen(lasting(plan))


def _require_connected(source: Domain, n: int, method: str) -> None:
    """Specks do not count as parts: a grid may cut them off a thin edge."""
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
