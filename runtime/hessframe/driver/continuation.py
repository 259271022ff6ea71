"""Grid continuation: each grid starts from the solution on the one half as fine.

That solution serves twice more. The estimate of the error compares with it, and on MPI ranks the
length of its arms tells how wide a halo the finer grid needs.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from tqdm import tqdm

from hessframe.arrays import Floats
from hessframe.checks import require
from hessframe.driver.observer import Observer
from hessframe.driver.preparation import grid_for
from hessframe.errors import InputError
from hessframe.fields import Field
from hessframe.grid.grid import Grid
from hessframe.methods import METHODS, Method
from hessframe.methods.options import Options
from hessframe.problem import Problem
from hessframe.ranks.backend import Backend
from hessframe.refinement.comparison import CoarseSolution
from hessframe.sampling.data import DiscreteProblem
from hessframe.sampling.sampler import Sampler
from hessframe.solution import Solution
from hessframe.solvers.iterate import Iterate, Stalled

COARSEST = 8  # cells: a coarser grid has too few nodes to be a start
LEAST_COMPARED = 6  # cells: below it there is no coarser grid


class Coarse(NamedTuple):
    method: Method
    last: Iterate


class Continuation:
    """The coarser grids beneath that of one discrete problem. Each is solved when first needed."""

    def __init__(
        self,
        stated: Problem,
        problem: DiscreteProblem,
        options: Options,
        backend: Backend,
        bar: tqdm,
    ) -> None:
        self.stated, self.problem, self.options = stated, problem, options
        self.backend, self.bar, self.kind = backend, bar, METHODS[options.method]
        self._tried = False
        self._coarse: Coarse | None = None  # until it has given the start
        self._solution: CoarseSolution | None = None

    def halo(self) -> int:
        """Return the planes of halo that the arms will need, which in one process is none."""

        def coarse_reach() -> int:
            return 0 if (coarse := self._for_start()) is None else coarse.method.longest_arm

        return self.backend.halo(self.options.n, self.kind.known_reach(self.options), coarse_reach)

    def method(self, halo: int) -> Method:
        """Return the method on this grid, or on a copy of the grid with that `halo`."""
        problem, options, grid = self.problem, self.options, self.problem.grid
        lattice = self.backend.lattice(self.stated, options.n, options.order, halo)
        if grid.reduce.any(lattice.shape[0] > grid.lattice.shape[0]):
            wider = Grid(
                grid.domain, problem.data.boundary, lattice, grid.width, self.backend.reduce
            )
            self.problem = self._moved(wider)
        return self.kind(self.problem, options, self.backend)

    def start(self, method: Method) -> Iterate:
        """Return the method's own start, or the coarser grid's solution, or else a blind start."""
        values, c = method.own_start(), method.watch.first()
        if values is None and (coarse := self._for_start()) is not None:
            values, c = method.start_from(coarse.method, coarse.last), coarse.last.c
            self._keep_carried(values, c)
        return Iterate(
            method.reduce.refreshed(method.blind_start() if values is None else values), c
        )

    def release(self) -> None:
        """Free the coarser grid's scheme. Its solution stays."""
        self._coarse = None

    def solution(self, method: Method, insist: bool) -> CoarseSolution | None:
        """Return the coarser grid's solution, if it is known. To `insist` is to solve for it."""
        if insist and not self._tried and self.options.n >= LEAST_COMPARED:
            self._solve()
            if (coarse := self._coarse) is not None:
                self._keep_carried(method.carried(*coarse), coarse.last.c)
            self.release()
        return self._solution

    def _keep_carried(self, values: Floats, c: float) -> None:
        if self._solution is not None:
            carried = self.problem.constraint.recombine(values, c)
            self._solution = self._solution._replace(carried=carried)

    def _moved(self, grid: Grid) -> DiscreteProblem:
        """Return the problem on another grid, with the same scalar unknown."""
        data, coarser = self.problem.data, grid.lattice.n < self.problem.grid.lattice.n
        data = Sampler(grid, data.fixed_rule).resample(self.stated.equation, data, coarser)
        return replace(self.problem, grid=grid, data=data)

    def _for_start(self) -> Coarse | None:
        if not self._tried and self.options.coarser().n >= COARSEST:
            self._solve()
        return self._coarse

    def _solve(self) -> None:
        self._tried, options, backend = True, self.options.coarser(), self.backend
        if not self.kind.gains_by_coarser(self.problem.grid):
            return
        with backend.reduce.suppress(
            InputError, Stalled
        ):  # a fault of the data recurs on this grid
            grid = grid_for(self.stated, self.problem.data.boundary, options, backend)
            below = Continuation(self.stated, self._moved(grid), options, backend, self.bar)
            method = below.method(below.halo())
            start = below.start(method)
            below.release()
            last = method.iterate(start, options.tol, Observer(method, self.bar).step)
            self._solution = method.coarse_solution(last, below.solution(method, insist=False))
            self._coarse = Coarse(method, last)


def given_start(initial: Solution | Field, method: Method) -> Iterate:
    """Return the start that the user gives: a solution on any grid, or data."""
    data, values = method.problem.data, None

    def unknown(points: Floats) -> Floats:
        found = data.unknown(points, initial(points))
        require(np.isfinite(found), points, "initial must be defined on the whole domain")
        return found

    if isinstance(initial, Solution):
        values = initial._unknowns_at(method.scheme.points, data.background)
    values = method.sampled(unknown) if values is None else values
    values, c = method.problem.constraint.split(values, method.watch.first(initial), method.reduce)
    return Iterate(method.reduce.refreshed(values), c)
