"""The paper's discretisation: the equation at the nodes, and the condition on the boundary.

The cloud holds the nodes, then the boundary points where u is unknown, then those where it is
given. The first two groups are the unknowns.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from hessframe.arrays import Floats, Integers, Mask
from hessframe.errors import InputError
from hessframe.lattice import Lattice
from hessframe.machine.team import WHOLE
from hessframe.problem import Problem
from hessframe.reference.boundary import Flux, Support
from hessframe.reference.cloud import Cloud
from hessframe.reference.generalised import ARMS, Stencils
from hessframe.reference.interior import interior_for
from hessframe.reference.outward import normal_differences
from hessframe.schemes.obstacles import hold_between
from hessframe.system import Outcome, Rows, System
from hessframe.tables import Tables


class ReferenceScheme:
    def __init__(self, problem: Problem, lattice: Lattice, tables: Tables, width: int) -> None:
        self.problem, self.lattice, self.census = problem, lattice, WHOLE
        cloud = Cloud.sample(problem.domain, lattice, reach=np.sqrt(3) * width + 1)
        data = problem.boundary.sample(cloud.points[cloud.nodes :])
        cloud, free, given, normal = _order_boundary(cloud, data.given)
        self.cloud, self.nodes = cloud, cloud.nodes
        self.points = cloud.points[: cloud.nodes + len(free)]
        self.given = data.g[given]
        self.obstacles = problem.equation.obstacles(self.points[: self.nodes])
        self.interior = interior_for(problem, cloud, tables, width)
        target = problem.boundary.target
        self.boundary = (
            Flux(cloud, normal, data.alpha[free], data.g[free])
            if target is None or not len(free)
            else Support(cloud, normal, target, tables.directions(width))
        )

    def linearise(self, values: Floats, c: float) -> System:
        """Choose the best frame or direction at each point, and return the rows that they make."""
        count, slots = len(values), ARMS * self.interior.directions_per_row
        system = System(
            Rows(np.zeros((count, slots), np.int32), np.zeros((count, slots)), np.empty(count)),
            residual=np.empty(count),
            response=None if self.problem.eigenvalue is None else np.zeros(count),
        )
        everywhere = self._with_given(values)
        self.interior.write(everywhere, c, system)
        self.boundary.write(everywhere, system)
        return hold_between(system, values, self.obstacles)

    def review(self, values: Floats) -> bool:
        """Search all directions at the boundary. True if one beats those that `linearise` knew."""
        return self.boundary.review(self._with_given(values))

    def outcome(self, values: Floats) -> Outcome:
        everywhere = self._with_given(values)
        return Outcome(self.cloud.points, everywhere, self.nodes, self.interior.control)

    def state(self) -> dict[str, NDArray[Any]]:
        return self.interior.state() | self.boundary.state()

    def load_state(self, state: dict[str, NDArray[Any]]) -> None:
        self.interior.load_state(state)
        self.boundary.load_state(state)

    def _with_given(self, values: Floats) -> Floats:
        return np.concatenate([values, self.given])


def _order_boundary(cloud: Cloud, is_given: Mask) -> tuple[Cloud, Integers, Integers, Stencils]:
    """The ordered cloud, which boundary points are unknown and given, and ∂/∂n at the unknown.

    An unknown point leaves the cloud if it has no one normal, or no monotone difference along it.
    """
    given = np.flatnonzero(is_given)
    if is_given.all():
        return cloud, given[:0], given, Stencils.empty(0)
    smooth = np.flatnonzero(~is_given & ~cloud.creases())
    columns, weights = normal_differences(cloud.with_boundary(smooth))
    kept = weights.any(axis=1)
    if not kept.any() and not len(given):
        raise InputError(
            f"n={cloud.lattice.n} does not resolve the domain: no boundary point has nodes behind "
            "it to give a normal derivative. Raise n"
        )
    numbers = np.cumsum(np.concatenate([np.ones(cloud.nodes, bool), kept]), dtype=np.int32) - 1
    normal = Stencils(numbers[columns[kept]], weights[kept])
    return cloud.with_boundary(np.concatenate([smooth[kept], given])), smooth[kept], given, normal
