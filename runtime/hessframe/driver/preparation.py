"""A grid that is ready for the data of one problem after another."""

import numpy as np

from hessframe.arrays import Integers
from hessframe.boundaries import BoundaryCondition
from hessframe.checks import format_point
from hessframe.equations import SpectralEquation
from hessframe.errors import InputError
from hessframe.grid.grid import Grid
from hessframe.grid.resolution import doubts_of_domain, small_patches
from hessframe.methods import METHODS
from hessframe.methods.options import Options
from hessframe.problem import Problem
from hessframe.ranks.backend import Backend
from hessframe.sampling.sampler import Sampler, with_conductances
from hessframe.solution.lasting import DomainProbe

SURVEYED = 48  # the greatest n at which a rank may look at the whole lattice


def width_for(problem: Problem, options: Options) -> int:
    """Return the width of the arms that the grid should be quick to follow."""
    operator = problem.equation.operator
    return options.width if isinstance(operator, SpectralEquation) and not operator.linear else 1


def grid_for(
    problem: Problem, boundary: BoundaryCondition, options: Options, backend: Backend
) -> Grid:
    """Return the grid of `problem`, with Dirichlet data where `boundary` has them."""
    lattice = backend.lattice(problem, options.n, options.order)
    return Grid(problem.domain, boundary, lattice, width_for(problem, options), backend.reduce)


class PreparedGrid:
    """The finest grid, its sampler, and the doubts about what it resolves."""

    def __init__(
        self, problem: Problem, boundary: BoundaryCondition, options: Options, backend: Backend
    ) -> None:
        """Build the grid. `boundary` is the problem's condition as the unknown obeys it."""
        if backend.holds_whole or options.n <= SURVEYED:
            problem.domain.require_resolved(problem.domain._lattice(options.n))
        grid = grid_for(problem, boundary, options, backend)
        self._conductances, doubts = small_patches(grid, boundary)
        resolved = with_conductances(boundary, self._conductances)
        if resolved is not boundary:
            grid = grid_for(problem, resolved, options, backend)
        self.doubts = doubts_of_domain(grid, resolved) + doubts
        self._points = np.vstack([grid.ends.points, grid.ghosts.points])
        self._labels, self._probe = self._labels_of(boundary), DomainProbe(problem.domain)
        self._fixed_rule = METHODS[options.method].fixed_rule
        self.use(grid)

    def use(self, grid: Grid) -> None:
        """Go on with `grid`, which may differ from the present one by a wider halo."""
        self.grid, self.sampler = grid, Sampler(grid, self._fixed_rule, self._conductances)

    def require_same_geometry(self, boundary: BoundaryCondition) -> None:
        """Refuse a domain that has changed, or a `boundary` whose parts have moved."""
        if not self._probe.holds():
            raise InputError("domain has changed since its grid was built. Make a new Solver")
        if (moved := self._labels_of(boundary) != self._labels).any():
            raise InputError(
                "boundary may change its data but not its parts, which differ at "
                f"{format_point(self._points[moved.argmax()])}. Make a new Solver"
            )

    def _labels_of(self, boundary: BoundaryCondition) -> Integers:
        return 2 * boundary.labels(self._points) + boundary.is_dirichlet(self._points)
