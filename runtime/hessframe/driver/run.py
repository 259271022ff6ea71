"""One solve: the same iteration on grids from coarse to fine, each started from the one before."""

import logging
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace

import numpy as np
from tqdm import tqdm

from hessframe.arrays import Floats
from hessframe.driver.balance import ROUNDS, Balance
from hessframe.driver.budget import Budget
from hessframe.driver.checkpoint import Checkpoint
from hessframe.driver.eigenvalue import EigenvalueWatch
from hessframe.driver.finish import Finished, fourth_order, second_order, warn_of_error, whole
from hessframe.driver.methods import METHODS
from hessframe.driver.options import Options
from hessframe.driver.result import Iterate, solution_of
from hessframe.driver.spreading import halo_after, lattice_for, solver_for
from hessframe.driver.starts import blind_start, given_start
from hessframe.driver.well_posedness import seen_at
from hessframe.errors import ConvergenceError, InputError, warn_of_accuracy
from hessframe.fields import Field
from hessframe.problem import Problem
from hessframe.refinement.comparison import Coarser, gap
from hessframe.refinement.estimate import better_slopes
from hessframe.schemes.lattice import LatticeScheme
from hessframe.solution import Solution
from hessframe.solvers.monitor import Monitor, Stalled
from hessframe.stencils.arms import Arms
from hessframe.system import Scheme

logger = logging.getLogger("hessframe")

COARSEST = 8  # cells: a coarser grid has too few nodes to be a start
DEEP, DEEP_SHARE = 1.5, 0.2  # cells from the boundary, and the share of the nodes that must be
FINEST_TOL = 1e-14
START_TOL = 2e-3  # for a solution that is then corrected to fourth order
LEAST_COMPARED = 6  # cells: below it there is no coarser grid
STRAYING = 0.1  # of the steps allowed, c may spend outside the equation's range


@dataclass
class Run:
    """The work on one grid."""

    problem: Problem
    options: Options
    bar: tqdm
    checkpoint: Checkpoint | None = None
    arms: Arms | None = None  # if they have been found already
    hold: float = 1.0  # on the constant part of u
    coarser: Coarser | None = None  # the solution that gave the start
    halo: int = 0  # of a rank's slab, in planes
    timings: dict[str, float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        options, self.team = self.options, self.problem.team
        self.method = METHODS[options.method]
        with self._timed("geometry"):
            lattice = lattice_for(self.problem, options, self.halo)
            seen = replace(self.problem, equation=self.problem.equation.resolved_by(lattice))
            self.scheme = self.method.scheme(
                seen, lattice, options.tables, options.width, self.arms
            )
        self.monitor = Monitor(self.scheme, options.tol, options.most_iterations)
        if isinstance(self.scheme, LatticeScheme):
            self.monitor.solver = solver_for(self.scheme)
        self.watch = EigenvalueWatch(
            self.scheme, int(STRAYING * self.method.most_iterations(options.n))
        )

    def solve(self, initial: Solution | Field | None, budget: Budget) -> Solution:
        with self._timed("start"):
            start = self._start(initial)
        if isinstance(self.scheme, LatticeScheme) and self.scheme.singular:
            budget.require(self.options.n, singular=True)
        self._start_size = self.team.largest(start[0])
        try:
            finished = self._finished(*start)
        except Stalled as stall:
            raise self._failure(stall) from None
        if self.monitor.fell_back:
            warn_of_accuracy(
                f"at n={self.options.n} the second-order terms did not settle and were dropped, so "
                "the answer is only first order. Compare it with that of another n"
            )
        last, order, error, changes, gaps = finished
        solution = solution_of(last, self.options, True, self.timings, order, error)
        if self.problem.boundary.target is not None and isinstance(self.scheme, LatticeScheme):
            slopes = better_slopes(self.scheme, last.values, changes, order)
            vars(solution)["_better_slopes"] = self.scheme.census.own(slopes)
        warn_of_error(solution, gaps, self._start_size)
        return solution

    def _finished(self, values: Floats, c: float) -> Finished:
        options = self.options
        if options.order == 4:
            last = self._converged(values, c, max(options.tol, START_TOL))
            with (
                self._timed("correction"),
                np.errstate(all="ignore"),
                self.team.suppress(InputError),
            ):
                if (finished := fourth_order(last, options.tol)) is not None:
                    return finished
            values, c = last.values, last.c
        last = self._converged(values, c, options.tol)
        if isinstance(self.scheme, LatticeScheme):
            # The user's functions may refuse the derivatives of another scheme.
            with self._timed("estimate"), np.errstate(all="ignore"), self.team.suppress(InputError):
                return second_order(last, self._witness)
        return Finished(last, 2, np.nan, np.zeros(len(values)))

    def _converged(self, values: Floats, c: float, tol: float) -> Iterate:
        self.monitor.tol = tol
        last = self._balanced(self._settled(values, c))
        if self.checkpoint is not None:
            self.checkpoint.save(*last)
        return last

    def _coarse_solve(self) -> "tuple[Run, Iterate] | None":
        with self.team.suppress(InputError, Stalled):  # a fault of the data recurs on this grid
            options = self.options.coarser()
            problem, arms = seen_at(self.problem, lattice_for(self.problem, options), options.width)
            run = Run(problem, options, self.bar, arms=arms)
            last = run._iterate(*run._start(None))
            if isinstance(scheme := run.scheme, LatticeScheme):
                values, own = whole(last), scheme.census.own
                found = own(scheme.grid.points), own(values[: scheme.nodes])
                self.coarser = Coarser(*found, gap(scheme, values, run.coarser))
            return run, last
        return None

    def _witness(self, insist: bool) -> Coarser | None:
        if (
            self.coarser is None
            and insist
            and self.options.n >= LEAST_COMPARED
            and self._is_thick()
        ):
            self._coarse_solve()
        return self.coarser

    def _start(self, initial: Solution | Field | None) -> tuple[Floats, float]:
        """From the checkpoint, or the user, or a coarser grid if that has a solution."""
        values, c = self._first_values(initial, self._with_halo() if self.team.spread else None)
        if isinstance(self.scheme, LatticeScheme):
            values = self.team.refreshed(self.scheme.arms, values)
        return values, c

    def _with_halo(self) -> "tuple[Run, Iterate] | None":
        """Widen the slab for the arms that a coarser grid foretells, and give that grid's solve."""
        options = self.options
        found = self._coarse_start()
        halo = options.width if options.method == "monotone" else 0
        if options.n < 4 * COARSEST:
            halo = options.n
        if found is not None:
            halo = max(halo, halo_after(found[0].monitor.solver, self.team))
        lattice, self.halo = lattice_for(self.problem, options, halo), halo
        if self.team.any(lattice.shape != self.scheme.lattice.shape):
            self.problem, self.arms = seen_at(self.problem, lattice, options.width)
            self.__post_init__()
        return found

    def _coarse_start(self) -> "tuple[Run, Iterate] | None":
        worthwhile = self.options.coarser().n >= COARSEST and self._is_thick()
        return self._coarse_solve() if worthwhile else None

    def _first_values(
        self, initial: Solution | Field | None, found: "tuple[Run, Iterate] | None"
    ) -> tuple[Floats, float]:
        if self.checkpoint is not None and (resumed := self.checkpoint.resume(self.monitor)):
            return resumed
        if initial is not None:
            values = given_start(initial, self.scheme)
            if self.problem.floating:
                constant = self.team.gather(float(values[0]))[0]
                return values - constant, constant
            return values, self.watch.first(initial)
        if isinstance(self.scheme, LatticeScheme) and self.scheme.start is not None:
            return self.scheme.start, self.watch.first()
        if found := found if self.team.spread else self._coarse_start():
            return found[0]._start_for(self.scheme, found[1]), found[1].c
        return blind_start(self.problem, self.scheme, self.options.tables), self.watch.first()

    def _is_thick(self) -> bool:
        """Whether a coarser grid has nodes away from the ghosts. Else it hardly converges."""
        if not isinstance(self.scheme, LatticeScheme) or not self.scheme.has_ghosts:
            return True
        return self.scheme.census.mean(self.scheme.grid.clearance > DEEP) > DEEP_SHARE

    def _settled(self, values: Floats, c: float) -> Iterate:
        last = self._iterate(values, c)
        if not self.problem.floating:
            return last
        # The constant errs by the residual over the hold, which matters unless it is as large.
        size = self.team.ptp(last.values)
        share = self.hold * (abs(last.c) + size) / size if size else 1.0
        self.monitor.tol = max(self.monitor.tol * min(share, 1), FINEST_TOL)
        return self._iterate(last.values, last.c)

    def _balanced(self, last: Iterate) -> Iterate:
        balance = Balance.if_needed(self.scheme) if isinstance(self.scheme, LatticeScheme) else None
        for _ in range(ROUNDS):
            if balance is None or not balance.mend(solution_of(last, self.options, True, {})):
                break
            last = self._iterate(last.values, last.c)
        return last

    def _iterate(self, values: Floats, c: float) -> Iterate:
        monitor, started = self.monitor, time.perf_counter()
        monitor.observe, monitor.start_size = self._observe, self.team.largest(values)
        try:
            with np.errstate(all="ignore"):  # the monitor reports what is not finite
                values, c = self.method.iterate(self.scheme, values, c, monitor)
        finally:
            del monitor.observe  # a cycle would keep the scheme's memory until a collection
        self.watch.finish(values, c)
        monitor.timings = monitor.timings or {"iteration": time.perf_counter() - started}
        figures = self.options.n, len(values), monitor.iterations, monitor.residual
        logger.info("n=%d: %d unknowns, %d steps, residual %.1e", *figures)
        return Iterate(monitor, values, c)

    def _observe(self, monitor: Monitor, values: Floats, c: float) -> None:
        self.watch.step(values, c)
        status = f"n={self.options.n}, residual {monitor.residual:.1e}"
        self.bar.set_postfix_str(status, refresh=False)
        self.bar.update()
        if self.checkpoint is not None:
            self.checkpoint.save_if_due(monitor, values, c)

    def _start_for(self, finer: Scheme, last: Iterate) -> Floats:
        if isinstance(self.scheme, LatticeScheme) and isinstance(finer, LatticeScheme):
            return self.scheme.start_for(finer, last.values)
        values = solution_of(last, self.options, True, {})(finer.points)
        return np.where(np.isnan(values), last.values.mean(), values)

    def _failure(self, stall: Stalled) -> ConvergenceError:
        monitor, last = self.monitor, Iterate(self.monitor, stall.values, stall.c)
        if self.checkpoint is not None and np.isfinite(monitor.residual):
            self.checkpoint.save(*last)
        return ConvergenceError(
            f"no convergence at n={self.options.n} after {monitor.iterations} steps: {stall}. "
            f"The residual is {monitor.residual:.2g}, and tol is {monitor.tol:g}",
            solution_of(last, self.options, False, self.timings),
        )

    @contextmanager
    def _timed(self, phase: str) -> Iterator[None]:
        started = time.perf_counter()
        yield
        self.timings[phase] = time.perf_counter() - started
