"""The paper's discretisation of a problem: the equation at the nodes, the condition on the boundary.

The cloud is ordered as nodes, boundary points where u is unknown, boundary points where it is given.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from hessframe.arrays import Floats, Integers, Mask
from hessframe.compiler import kernel
from hessframe.errors import InputError
from hessframe.grid.cloud import Cloud
from hessframe.grid.lattice import Lattice
from hessframe.problem import Problem
from hessframe.schemes.obstacles import hold_between
from hessframe.schemes.reference.boundary import Flux, Support
from hessframe.schemes.reference.interior import interior_for
from hessframe.schemes.scheme import Outcome, Rows, System
from hessframe.stencils.generalised import ARMS, Stencils
from hessframe.stencils.outward import normal_differences
from hessframe.tables import Tables
from hessframe.threads import in_blocks


class ReferenceScheme:
    def __init__(self, problem: Problem, lattice: Lattice, tables: Tables, width: int) -> None:
        self.problem, self.lattice = problem, lattice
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

    def improve(self, values: Floats, c: float) -> System:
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
        if len(self.given):
            in_blocks(lambda start, stop: _drop_given(system.rows, start, stop), count, 16384)
        return hold_between(system, values, self.obstacles)

    def review(self, values: Floats) -> bool:
        """Search all directions at the boundary. True if one beats those that `improve` knew."""
        return self.boundary.review(self._with_given(values))

    def outcome(self, values: Floats) -> Outcome:
        everywhere = self._with_given(values)
        return Outcome(self.cloud.points, everywhere, self.nodes, self.interior.control)

    def memory(self) -> dict[str, NDArray[Any]]:
        return self.interior.memory() | self.boundary.memory()

    def recall(self, memory: dict[str, NDArray[Any]]) -> None:
        self.interior.recall(memory)
        self.boundary.recall(memory)

    def _with_given(self, values: Floats) -> Floats:
        return np.concatenate([values, self.given])


def _order_boundary(cloud: Cloud, is_given: Mask) -> tuple[Cloud, Integers, Integers, Stencils]:
    """The ordered cloud, which boundary points are unknown and given, and ∂/∂n at the unknown.

    An unknown point with no monotone ∂/∂n, such as the tip of a sharp corner, leaves the cloud.
    """
    given = np.flatnonzero(is_given)
    if is_given.all():
        return cloud, given[:0], given, Stencils.empty(0)
    normal = normal_differences(cloud)
    free = np.flatnonzero(~is_given & normal.weights.any(axis=1))
    if not len(free) and not len(given):
        raise InputError(
            f"n={cloud.lattice.n} does not resolve the domain: no boundary point has nodes behind "
            "it to give a normal derivative. Raise n"
        )
    order = np.concatenate([free, given])
    numbers = np.arange(len(cloud.points), dtype=np.int32)
    numbers[cloud.nodes + order] = cloud.nodes + np.arange(len(order))
    normal = Stencils(numbers[normal.columns[free]], normal.weights[free])
    return cloud.with_boundary(order), free, given, normal


@kernel
def _drop_given(rows: Rows, start: int, stop: int) -> None:
    """A given value never changes, so its column is no part of the rows."""
    for i in range(start, stop):
        for slot in range(rows.columns.shape[1]):
            if rows.columns[i, slot] >= len(rows.diagonal):
                rows.columns[i, slot], rows.weights[i, slot] = 0, 0.0
