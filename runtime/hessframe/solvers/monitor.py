"""When an iteration has converged, and when to give up.

The residual is the greatest change that relaxing one row would make, times n², which is about what
that change costs the whole solution, over the variation of u. It has no units.
"""

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

import numpy as np

from hessframe.arrays import Floats
from hessframe.numerics.variation import Variation
from hessframe.solvers.linear import LinearSolver
from hessframe.system import Progress, Scheme, System

logger = logging.getLogger("hessframe")

ROUNDING = 32 * np.finfo(float).eps  # of |u|: what a row of a dozen terms loses
START_SHARE = 1e-6  # of the first iterate's size stands in for that of a u that is zero


class Stalled(Exception):
    """The iteration gave up at `values` and `c`."""

    def __init__(self, reason: str, values: Floats, c: float) -> None:
        super().__init__(reason)
        self.values, self.c = values, c


@dataclass
class Monitor:
    """Watches the iteration on one grid. `observe` is called before each step."""

    scheme: Scheme
    tol: float
    max_iterations: int
    observe: Callable[["Monitor", Floats, float], None] = lambda monitor, values, c: None
    iterations: int = 0
    residual: float = np.inf
    fell_back: bool = False  # whether the scheme had to drop its second-order terms
    sway: float = 0.0  # the mean change in u that relaxing the rows would make for a unit of c
    solver: LinearSolver | None = None  # whose levels serve any later solve on this grid
    history: list[dict[str, float]] = field(default_factory=list)
    timings: dict[str, float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self._variation = Variation(self.scheme.points[: self.scheme.nodes], self.scheme.census)
        self.start_size, q = 0.0, self.scheme.problem.background
        self._bend = 0.0 if q is None else np.abs(q.matrix).max() * self.scheme.lattice.h**2

    @property
    def progress(self) -> Progress:
        return Progress(self.iterations, self.tol)

    def count_step(self, residual: float, values: Floats, c: float) -> None:
        """Record that a step begins at this iterate, or raise `Stalled` if none may."""
        self.residual, n = residual, self.scheme.lattice.n
        logger.debug("n=%d step %d: residual %.3g", n, self.iterations, residual)
        if not np.isfinite(residual):
            raise Stalled("the iterates diverged", values, c)
        if self.iterations >= self.max_iterations:
            raise Stalled(f"max_iterations={self.max_iterations} was reached", values, c)
        self.observe(self, values, c)
        self.iterations += 1
        self.history.append({"n": n, "residual": residual})

    @contextmanager
    def timed(self, phase: str) -> Iterator[None]:
        started = time.perf_counter()
        yield
        self.timings[phase] = self.timings.get(phase, 0) + time.perf_counter() - started

    def measure(self, system: System, values: Floats) -> float:
        census = self.scheme.census
        low, high = census.team.range(census.own(system.residual / system.rows.diagonal))
        worst, (low, high) = float(np.maximum(high, -low)), census.team.range(values)
        if not np.isfinite(worst + high - low):
            return np.inf
        variation = max(self._variation.of(values, low, high), worst)
        rounding = ROUNDING * max(high, -low, START_SHARE * self.start_size, self._bend)
        return float(worst / (variation / self.scheme.lattice.n**2 + rounding / self.tol + 1e-290))
