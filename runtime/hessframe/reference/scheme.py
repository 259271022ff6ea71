"""The paper's discretisation: the equation at the nodes, and the condition on the boundary.

The cloud holds the nodes, then the boundary points where u is unknown, then those where it has
Dirichlet data. The first two groups are the unknowns.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from hessframe.arrays import Floats, Integers, Mask
from hessframe.errors import InputError
from hessframe.reference.boundary import Flux, Support
from hessframe.reference.cloud import Cloud
from hessframe.reference.generalised import ARMS, Stencils
from hessframe.reference.interior import interior_for
from hessframe.reference.outward import normal_differences
from hessframe.sampling.data import DiscreteProblem
from hessframe.schemes.obstacles import hold_between
from hessframe.system import Outcome, Rows, System
from hessframe.tables import Tables


class ReferenceScheme:
    def __init__(self, problem: DiscreteProblem, tables: Tables, width: int) -> None:
        grid, boundary = problem.grid, problem.data.boundary
        self.forcing, self.lattice, self.reduce = problem.forcing, grid.lattice, grid.reduce
        cloud = Cloud.sample(grid.domain, grid.lattice, reach=np.sqrt(3) * width + 1)
        data = boundary.sample(cloud.points[cloud.nodes :])
        cloud, free, dirichlet, normal = _order_boundary(cloud, data.dirichlet)
        self.cloud, self.nodes = cloud, cloud.nodes
        self.points = cloud.points[: cloud.nodes + len(free)]
        self.dirichlet = data.g[dirichlet]
        self.obstacles = problem.data.equation.obstacles(self.points[: self.nodes])
        self.interior = interior_for(problem, cloud, tables, width)
        target = boundary.target
        self.boundary = (
            Flux(cloud, normal, data.alpha[free], data.g[free])
            if target is None or not len(free)
            else Support(cloud, normal, target, tables.directions(width))
        )
        self.reviews = 0
        self.has_shortlists = self.interior.has_shortlists or self.boundary.places > 1
        shape = len(self.points), ARMS * self.interior.directions_per_row
        self.rows = Rows(np.zeros(shape, np.int32), np.zeros(shape), np.empty(len(self.points)))

    def linearise(self, values: Floats, c: float) -> System:
        """Choose the best frame or direction at each point, and return the rows that they make.

        The next call overwrites those rows.
        """
        by_c = None if self.forcing.eigenvalue is None else np.zeros(len(values))
        system = System(self.rows, residual=np.empty(len(values)), d_residual_dc=by_c)
        everywhere = self._with_dirichlet(values)
        self.interior.write(everywhere, c, system)
        self.boundary.write(everywhere, system)
        return hold_between(system, values, self.obstacles)

    def review(self, values: Floats, c: float, share: float = 1) -> None:
        """Search all directions at each point that works from a shortlist.

        A `share` under 1 narrows the margin of doubt by that factor. That is quicker, but may miss.
        """
        everywhere = self._with_dirichlet(values)
        self.interior.review(everywhere, c, share)
        self.boundary.review(everywhere, share)
        self.reviews += self.has_shortlists

    def outcome(self, values: Floats) -> Outcome:
        everywhere = self._with_dirichlet(values)
        return Outcome(self.cloud.points, everywhere, self.nodes, self.interior.control)

    def state(self) -> dict[str, NDArray[Any]]:
        return self.interior.state() | self.boundary.state()

    def load_state(self, state: dict[str, NDArray[Any]]) -> None:
        self.interior.load_state(state)
        self.boundary.load_state(state)

    def _with_dirichlet(self, values: Floats) -> Floats:
        return np.concatenate([values, self.dirichlet])


def _order_boundary(cloud: Cloud, is_dirichlet: Mask) -> tuple[Cloud, Integers, Integers, Stencils]:
    """Return the ordered cloud, its unknown and its Dirichlet points, and ∂/∂n at the unknown.

    An unknown point leaves the cloud if it has no one normal, or no monotone difference along it.
    """
    dirichlet = np.flatnonzero(is_dirichlet)
    if is_dirichlet.all():
        return cloud, dirichlet[:0], dirichlet, Stencils.empty(0)
    smooth = np.flatnonzero(~is_dirichlet & ~cloud.creases())
    columns, weights = normal_differences(cloud.with_boundary(smooth))
    kept = weights.any(axis=1)
    if not kept.any() and not len(dirichlet):
        raise InputError(
            f"n={cloud.lattice.n} does not resolve the domain: no boundary point has nodes behind "
            "it to give a normal derivative. Raise n"
        )
    numbers = np.cumsum(np.concatenate([np.ones(cloud.nodes, bool), kept]), dtype=np.int32) - 1
    normal = Stencils(numbers[columns[kept]], weights[kept])
    return (
        cloud.with_boundary(np.concatenate([smooth[kept], dirichlet])),
        smooth[kept],
        dirichlet,
        normal,
    )
