"""What the driver asks of a method, and the part of the work that is the same for all of them."""

from __future__ import annotations

import logging
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from hessframe.arrays import Floats, Mask
from hessframe.grid.grid import Grid
from hessframe.methods.eigenvalue import EigenvalueWatch
from hessframe.methods.options import Options
from hessframe.numerics.variation import Variation
from hessframe.problem import Problem
from hessframe.ranks.backend import Backend
from hessframe.refinement.comparison import CoarseSolution
from hessframe.refinement.finish import Answer
from hessframe.sampling.data import DiscreteProblem
from hessframe.solution import Solution
from hessframe.solution.lasting import lasting
from hessframe.solvers.iterate import Iterate, OnStep, Result, Stopwatch
from hessframe.solvers.stopping import Stopping
from hessframe.system import Scheme

logger = logging.getLogger("hessframe")

STRAYING = 0.1  # of the steps allowed, c may spend outside the equation's range
START_SHARE = 1e-6  # of the first iterate's size stands in for that of a u that is zero

# It gives the solution on the grid half as fine, if there is one. Given True, it solves for one.
Coarser = Callable[[bool], CoarseSolution | None]


class Observer(Protocol):
    def step(self, at: Iterate) -> None:
        """Note that a step begins."""

    def converged(self, last: Iterate) -> None:
        """Note that the iteration has ended. A correction to fourth order may follow."""


class Method(ABC):
    """A scheme on one grid, with the iteration that solves it."""

    scheme: Scheme
    splits_constant = False  # whether it can solve for the constant part of u separately
    fixed_rule = False  # whether it takes the means of its data everywhere, rough or not

    def __init__(self, problem: DiscreteProblem, options: Options, backend: Backend) -> None:
        """Set up what all methods share, after a subclass has built its `scheme`."""
        self.options, self.backend, self.reduce = options, backend, problem.grid.reduce
        self._adopt(problem)

    @staticmethod
    @abstractmethod
    def most_iterations(n: int) -> int:
        """Return the default limit on the steps on one grid."""

    @classmethod
    @abstractmethod
    def bytes_per_node(cls, problem: Problem, n: int, singular: bool) -> float: ...

    @staticmethod  # noqa: B027 (most methods suit every problem)
    def require_suits(problem: DiscreteProblem) -> None:
        """Refuse a problem that the method cannot solve, with the reason."""

    @staticmethod
    def known_reach(options: Options) -> int:
        """Return how many cells the arms are known to reach before any iteration."""
        return 0

    @staticmethod
    def gains_by_coarser(grid: Grid) -> bool:
        """Return whether the grid half as fine is worth solving on."""
        return True

    @property
    def singular(self) -> bool:
        """Whether u is known to be singular, which takes more memory."""
        return False

    @property
    def longest_arm(self) -> int:
        """The most planes along x that a row has spanned, if it was solved on MPI ranks."""
        return 0

    def set_data(self, problem: DiscreteProblem) -> bool:
        """Take on `problem` if it differs only in its data. Return whether it was taken."""
        return False

    def restart(self, last: Iterate, on_step: OnStep) -> Iterate:
        """Return the start for the data of `set_data`, from the solution `last` for the former."""
        return Iterate(last.values, last.c)

    def forget(self) -> None:  # noqa: B027 (only a method that takes new data has anything to forget)
        """Prepare to solve for the data of `set_data` from some other start."""

    def own_start(self) -> Floats | None:
        """Return values that are a better start than a coarser grid's, if any are known."""
        return None

    @abstractmethod
    def blind_start(self) -> Floats:
        """Return a start for a grid that has no coarser one."""

    @abstractmethod
    def start_from(self, coarse: Any, last: Iterate) -> Floats:
        """Return the solution `last` of the same method on a coarser grid, at these unknowns."""

    def carried(self, coarse: Any, last: Iterate) -> Floats:
        """Return what `start_from` does, but leave this method as it is."""
        return self.start_from(coarse, last)

    @abstractmethod
    def sampled(self, function: Callable[[Floats], Floats]) -> Floats:
        """Return values for the unknowns, from a function on the closed domain."""

    def coarse_solution(
        self, last: Iterate, coarser: CoarseSolution | None
    ) -> CoarseSolution | None:
        """Return `last` as a finer grid compares itself with it, if the method does so."""
        return None

    def iterate(self, start: Iterate, tol: float, on_step: OnStep) -> Result:
        """Solve the scheme's equations to `tol`, or raise `Stalled`."""

        def watched(at: Iterate) -> None:
            self.watch.step(at)
            on_step(at)

        with np.errstate(all="ignore"):  # the stopping test reports what is not finite
            last = self._iterate(start, self.stopping(start, tol), watched)
        self.watch.finish(last)
        figures = self.options.n, len(last.values), len(last.history), last.residual
        logger.info("n=%d: %d unknowns, %d steps, residual %.1e", *figures)
        return last

    def solve(self, start: Iterate, observer: Observer, coarser: Coarser) -> Answer:
        """Iterate to the end, and add whatever the method can: a higher order, and an estimate."""
        last = self.iterate(start, self.options.tol, observer.step)
        observer.converged(last)
        return Answer(last)

    def sensitivity_to_c(self, last: Result) -> float:
        """Return how far a sweep would move u for a unit of c, in the mean, or 0 if unknown."""
        return 0.0

    def stopping(self, start: Iterate, tol: float) -> Stopping:
        options, grid, q = self.options, self.problem.grid, self.problem.data.background
        most = options.max_iterations
        most = self.most_iterations(options.n) if most is None else most
        background = 0.0 if q is None else np.abs(q.matrix).max() * grid.lattice.h**2
        least_size = max(START_SHARE * self.reduce.largest(start.values), background)
        return Stopping(tol, most, grid.lattice.n, self.variation, self.reduce, least_size)

    @property
    def variation(self) -> Variation:
        """The measure of the size of u at the scheme's nodes."""
        return self.problem.grid.variation

    def solution(self, last: Iterate, **report: Any) -> Solution:
        """Return the iterate `last` as a function. `report` has further fields of `Solution`."""
        problem, options, constraint = self.problem, self.options, self.problem.constraint
        with np.errstate(all="ignore"):  # an iterate that has diverged is handed over too
            points, values, nodes, control = self.scheme.outcome(last.values)
            obstacles, contact = problem.data.equation.obstacles(points[:nodes]), None
            if obstacles is not None:
                values, contact = _touching(values, *obstacles, options.tol / options.n**2)
        if control is not None:
            control = np.pad(control, (0, len(points) - nodes), constant_values=-1)
        plain: dict[str, Any] = {"domain": problem.grid.domain, "converged": True, "settings": {}}
        local = Solution(
            points=points,
            values=constraint.recombine(values, last.c),
            nodes=nodes,
            lattice=problem.grid.lattice.thin,
            c=None if problem.forcing.eigenvalue is None else float(last.c),
            width=options.width,
            method=options.method,
            residual=last.residual,
            iterations=len(last.history),
            control=control,
            contact=contact,
            history=last.history,
            _beyond=last.values[nodes:] - last.values[0],
            _background=problem.data.background,
            _up_to_constant=constraint.up_to_constant,
            **plain | report,
        )
        solution = self.backend.solution(lasting(local))
        if constraint.up_to_constant and np.isfinite(solution._range()).all():
            assert constraint.anchor is not None
            return _anchored(solution, constraint.anchor)
        return solution

    @abstractmethod
    def _iterate(self, start: Iterate, stopping: Stopping, on_step: OnStep) -> Result: ...

    def _adopt(self, problem: DiscreteProblem) -> None:
        self.problem, self.clock = problem, Stopwatch()
        patience = int(STRAYING * self.most_iterations(self.options.n))
        self.watch = EigenvalueWatch(problem, self.scheme.points[: self.scheme.nodes], patience)


def _touching(values: Floats, lower: Floats, upper: Floats, share: float) -> tuple[Floats, Mask]:
    """Put each node that is within `share` of u's range of an obstacle on it, and mark it."""
    close = share * np.ptp(values) + 1e-14 * np.abs(values).max()
    inner, outer = np.split(values, [len(lower)])
    low, high = inner <= lower + close, inner >= upper - close
    inner = np.where(low, lower, np.where(high, upper, inner))
    return np.concatenate([inner, outer]), np.pad(low | high, (0, len(outer)))


def _anchored(solution: Solution, anchor: Floats) -> Solution:
    """Return `solution` less its value at `anchor`, which at a node needs no interpolant."""
    at = np.flatnonzero((solution.points[: solution.nodes] == anchor).all(axis=1))
    found = solution._reduce.joined(solution.values[at])
    return solution._less(float(found[0] if len(found) else solution(anchor)))
