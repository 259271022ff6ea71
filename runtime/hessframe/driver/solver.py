"""`Solver`: prepare a grid once, and solve on it many times.

A solve checks its problem, poses it on the grid, finds a start, iterates, and reports.
"""

from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

from hessframe.arrays import Floats
from hessframe.boundaries import BoundaryCondition
from hessframe.checks import one_of
from hessframe.domains import Domain
from hessframe.driver import report
from hessframe.driver.budget import Budget
from hessframe.driver.checkpoint import Checkpoint
from hessframe.driver.checks import (
    Screen,
    checked_anchor,
    require_kinds,
    require_same_kinds,
    stated,
)
from hessframe.driver.continuation import Continuation, given_start
from hessframe.driver.observer import Observer
from hessframe.driver.posing import posed
from hessframe.driver.preparation import PreparedGrid, width_for
from hessframe.equations import Equation
from hessframe.errors import ConvergenceError, InputError, warn_of_accuracy
from hessframe.fields import Data, Field
from hessframe.machine.interrupts import interruptible
from hessframe.methods import METHODS, Method
from hessframe.methods.options import KEYWORDS, Options
from hessframe.problem import Problem
from hessframe.ranks.backend import backend_for
from hessframe.sampling.data import DiscreteProblem
from hessframe.sampling.periodicity import checked_boundary, is_endless, periodic_part
from hessframe.solution import Solution
from hessframe.solvers.iterate import Iterate, Stalled, Stopwatch
from hessframe.terminal import progress_bar

OPTIONS = (*KEYWORDS, "initial", "eigenvalue", "anchor", "checkpoint", "background", "comm")
AGREED = ("n", "method", "order", "width", "tol", "max_iterations")  # by all MPI ranks

Start = Solution | Field | Iterate | None  # the user's, or the last solve's


class Solved(NamedTuple):
    solution: Solution
    gradient: Floats | None  # at the nodes to a higher order, under the transport condition


class Solver:
    """A grid that is prepared once, for many problems that differ in their data.

    It keeps the nodes, their arms, the rows and the multigrid from one solve to the next, and
    starts each solve from the last. Every `Solution` that it returns stays as it is.

    Args:
        domain: Such as `Ball()`, or in the plane `Ball((0, 0), 1)`.
        boundary: The condition for each solve that is given no other.
        n: The number of cells along the longest side of the domain's bounding box.
        **options: Any others of `solve`. `initial` is for the first solve alone.

    Examples:
        >>> solver = hf.Solver(hf.Ball((0, 0), 1), hf.Dirichlet(0), n=16)
        >>> [round(float(solver.solve(hf.Poisson(f))(0, 0)), 3) for f in (4, 8)]
        [1.0, 2.0]
        >>> round(float(solver.solve(hf.Poisson(4), hf.Dirichlet(5))(0, 0)), 3)
        6.0
    """

    @interruptible
    def __init__(
        self, domain: Domain, boundary: BoundaryCondition | None = None, *, n: int, **options: Any
    ) -> None:
        if unknown := sorted(set(options) - set(OPTIONS)):
            raise InputError(f"Solver has no option {unknown[0]!r}: it takes {', '.join(OPTIONS)}")
        self._backend = backend_for(options.get("comm"))
        with self._backend.reduce.together():
            require_kinds(domain=domain, **({} if boundary is None else {"boundary": boundary}))
            self._options = Options.among(n, options)
            if (eigenvalue := options.get("eigenvalue")) is not None:
                one_of(eigenvalue, "eigenvalue", ("scale", "shift"))
            self._anchor = checked_anchor(options.get("anchor"), domain)
            self._budget = Budget(domain, self._backend)
        self._domain, self._boundary, self._eigenvalue = domain, boundary, eigenvalue
        self._background, self._path = options.get("background"), options.get("checkpoint")
        self._initial, self._screen = options.get("initial"), Screen(domain)
        self._prepared: PreparedGrid | None = None  # made by the first solve, for its equation
        self._first_boundary = None if boundary is None or is_endless(domain) else boundary
        self._resumes = True  # until the checkpoint holds a solve of this solver
        # What a solve leaves to the next: its method, and its iterate under its problem's `_kind`.
        self._method: Method | None = None
        self._last: dict[tuple[Any, ...], Iterate] = {}

    @interruptible
    def solve(
        self,
        equation: Equation,
        boundary: BoundaryCondition | None = None,
        *,
        initial: Solution | Data | None = None,
    ) -> Solution:
        """Solve `equation`, starting from the last solution.

        Args:
            equation: Any equation. It may differ from the last one in any way.
            boundary: A condition in place of the solver's own, for this solve. It may have other
                data, but must have the same kinds on the same parts of the boundary.
            initial: A start in place of the last solution: any solution, or data.

        Raises:
            InputError: An argument is wrong, or the grid would not fit in memory.
            ConvergenceError: The iteration failed. After either error the solver can go on.
        """
        return self._solved(equation, boundary, initial).solution

    def __repr__(self) -> str:
        n, method = self._options.n, self._options.method
        return f"Solver({self._domain!r}, {self._boundary!r}, n={n}, method={method!r})"

    def _solved(self, equation: Any, boundary: Any = None, initial: Any = None) -> Solved:
        backend, options, domain, clock = self._backend, self._options, self._domain, Stopwatch()
        with backend.reduce.together():
            boundary = checked_boundary(self._boundary if boundary is None else boundary, domain)
            given = stated(equation, domain, boundary, options.n)
            backend.require_agreement(partial(_facts, given, options))
            start = self._screen.checked_start(self._initial if initial is None else initial)
            with clock.timing("geometry"):
                problem = self._posed(given)
            checkpoint = None
            if self._path is not None:
                checkpoint = Checkpoint(self._path, given, problem, options, backend, self._resumes)
            self._initial, self._resumes = None, False
            shown, name = backend.reduce.rank == 0 and options.progress, type(equation).__name__
            with progress_bar(shown, desc=name, unit=" steps", leave=False) as bar:
                grids = partial(Continuation, given, problem, backend=backend, bar=bar)
                first = self._last.get(_kind(problem)) if start is None else start
                if first is not None:
                    try:
                        return self._attempt(grids(options), first, checkpoint, clock)
                    except (ConvergenceError, InputError) as error:  # it may be too far off
                        refused = start is not None and isinstance(error, InputError)
                        if refused or options.max_iterations is not None:
                            raise
                try:
                    return self._attempt(grids(options), None, checkpoint, clock)
                except ConvergenceError as error:
                    if (monotone := _stand_in(problem, options)) is None:
                        raise
                    return self._instead(grids(monotone), error)

    def _posed(self, given: Problem) -> DiscreteProblem:
        """Check a problem, prepare the grid if this is the first, and return the problem on it."""
        options, method, prepared = self._options, METHODS[self._options.method], self._prepared
        require_same_kinds(self._first_boundary or given.boundary, given.boundary)
        boundary, background = periodic_part(given, self._background)
        self._budget.require(given, method, options.n)
        self._screen.require_valid(given, boundary)
        if prepared is not None:
            prepared.require_same_geometry(boundary)
        if prepared is None or prepared.grid.width < width_for(given, options):
            self._method, self._last = None, {}
            self._prepared = prepared = PreparedGrid(given, boundary, options, self._backend)
            self._first_boundary = given.boundary
        data = prepared.sampler.sample(given.equation, boundary, background)
        problem = posed(prepared.grid, data, self._eigenvalue, self._anchor, method.splits_constant)
        method.require_suits(problem)
        for doubt in prepared.doubts:
            warn_of_accuracy(doubt.message(options.n))
        return problem

    def _attempt(
        self, grids: Continuation, start: Start, checkpoint: Checkpoint | None, clock: Stopwatch
    ) -> Solved:
        """Solve the problem of `grids` from `start`, and keep what the next solve can use."""
        assert self._prepared is not None
        method, self._method = self._method, None  # one that fails is not kept
        with clock.timing("geometry"):
            if not (kept := method is not None and method.set_data(grids.problem)):
                del method  # its memory serves the new one
                method = grids.method(
                    grids.halo() if checkpoint is None else checkpoint.halo(grids.halo)
                )
        assert method is not None
        observer, given = Observer(method, grids.bar, checkpoint), grids.stated
        try:
            with clock.timing("start"):
                first = _first_iterate(grids, observer, start, kept)
            if method.singular:
                self._budget.require(given, type(method), method.options.n, singular=True)
            answer = method.solve(first, observer, partial(grids.solution, method))
        except Stalled as stall:
            observer.failed(stall.last)
            raise report.failure(given, method, stall, clock) from None
        last = answer.last
        u = report.solution_of(given, method, last, clock, order=answer.order, error=answer.error)
        if method.problem.grid is not self._prepared.grid:
            self._prepared.use(method.problem.grid)
        self._method = method if method.options is self._options else None
        self._last = {_kind(method.problem): Iterate(last.values, last.c, last.history)}
        report.warn_of_error(u, answer, method.reduce.largest(first.values))
        if self._eigenvalue is None and u.c is not None:
            report.warn_of_imbalance(u, method, last)
        return Solved(u, answer.gradient)

    def _instead(self, grids: Continuation, error: ConvergenceError) -> Solved:
        """Return the monotone method's answer after the adaptive one's `error`, or raise that."""
        try:
            solved = self._attempt(grids, None, None, Stopwatch())
        except ConvergenceError:
            raise error from None
        warn_of_accuracy(
            f"the answer is the monotone method's, since the adaptive one found {error}"
        )
        return solved


def _first_iterate(grids: Continuation, observer: Observer, start: Start, kept: bool) -> Iterate:
    """Return the iterate of a checkpoint, or the user's start, or else the best that is known.

    `kept` tells whether the method has solved before, and has just been given new data.
    """
    method, checkpoint = observer.method, observer.checkpoint
    if isinstance(start, Iterate) and method.own_start() is None:
        return method.restart(start, observer.step) if kept else Iterate(start.values, start.c)
    if kept:
        method.forget()
    first = None if checkpoint is None else checkpoint.resume(method.scheme)
    if first is None and isinstance(start, Solution | Field):
        first = given_start(start, method)
    first = first or grids.start(method)
    grids.release()
    return first


def _stand_in(problem: DiscreteProblem, options: Options) -> Options | None:
    """Return the options of the monotone method, if it may succeed where the adaptive one failed.

    Only beside ghosts does the adaptive method keep rows that are not monotone.
    """
    limited, ghostless = options.max_iterations is not None, problem.data.boundary.always_dirichlet
    if options.method != "adaptive" or limited or ghostless:
        return None
    return replace(options, method="monotone", order=2)


def _kind(problem: DiscreteProblem) -> tuple[Any, ...]:
    """Return what two problems must share if the solution of one is to be a start for the other."""
    operator = problem.data.equation.operator
    return problem.grid, type(operator), type(problem.constraint), problem.forcing


def _facts(problem: Problem, options: Options) -> dict[str, Any]:
    """Return what all MPI ranks must agree on."""
    facts = {name: getattr(options, name) for name in AGREED}
    facts |= {name: type(getattr(problem, name)).__name__ for name in ("equation", "boundary")}
    return facts | {"domain": [corner.tolist() for corner in problem.domain.bounds]}
