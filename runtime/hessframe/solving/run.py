"""One solve: the same iteration on grids from coarse to fine, each started from the one before."""

import logging
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from math import isqrt
from typing import Any, NamedTuple

import numpy as np
from tqdm import tqdm

from hessframe.arrays import Floats
from hessframe.errors import ConvergenceError, InputError
from hessframe.grid.lattice import Lattice
from hessframe.problem import Problem
from hessframe.schemes.lattice import LatticeScheme
from hessframe.schemes.scheme import Scheme
from hessframe.solution import Solution
from hessframe.solvers.monitor import Monitor, Stalled
from hessframe.solving.checkpoint import Checkpoint
from hessframe.solving.methods import METHODS
from hessframe.solving.starts import blind_start, given_start
from hessframe.tables import Tables

logger = logging.getLogger("hessframe")

COARSEST = 8
COARSE_TOL = 1e-2


class Iterate(NamedTuple):
    monitor: Monitor
    values: Floats
    c: float


@dataclass
class Run:
    problem: Problem
    tables: Tables
    settings: dict[str, Any]
    checkpoint: Checkpoint | None
    bar: tqdm
    timings: dict[str, float] = field(default_factory=dict)

    def solve(self, initial: Any) -> Solution:
        n, checkpoint = self.settings["n"], self.checkpoint
        resuming = checkpoint is not None and checkpoint.store is not None
        with self._timed("geometry"):
            scheme = self._scheme(n)
        if checkpoint is not None:
            checkpoint.attach(scheme.problem, scheme)
        monitor = self._monitor(scheme, self.settings["tol"], checkpoint)
        with self._timed("start"):
            if checkpoint is not None and resuming:
                start = checkpoint.resume(monitor)
            elif initial is not None:
                start = given_start(initial, scheme), self._first_c(initial)
            else:
                start = self._start(scheme)
        try:
            last = self._iterate(monitor, *start)
        except Stalled as stall:
            last = Iterate(monitor, stall.values, stall.c)
            if checkpoint is not None and np.isfinite(monitor.residual):
                checkpoint.save(*last)
            raise ConvergenceError(
                f"no convergence at n={n} after {monitor.iterations} steps: {stall}. The residual "
                f"is {monitor.residual:.2g}, and tol is {monitor.tol:g}",
                self._solution(last, converged=False),
            ) from None
        if checkpoint is not None:
            checkpoint.save(*last)
        return self._solution(last, converged=True)

    def _scheme(self, n: int) -> Scheme:
        lattice = Lattice.covering(*self.problem.domain.bounds, n)
        width = (
            self.settings["width"]
            if n == self.settings["n"]
            else min(self.settings["width"], isqrt(n))
        )
        problem = replace(self.problem, equation=self.problem.equation.resolved_by(lattice))
        return METHODS[self.settings["method"]].scheme(problem, lattice, self.tables, width)

    def _monitor(self, scheme: Scheme, tol: float, checkpoint: Checkpoint | None = None) -> Monitor:
        def observe(monitor: Monitor, values: Floats, c: float) -> None:
            self.bar.set_postfix_str(
                f"n={scheme.lattice.n}, residual {monitor.residual:.1e}", refresh=False
            )
            self.bar.update()
            if checkpoint is not None:
                checkpoint.save_if_due(monitor, values, c)

        n, most = scheme.lattice.n, self.settings["max_iterations"]
        if most is None or n < self.settings["n"]:
            most = METHODS[self.settings["method"]].most_iterations(n)
        return Monitor(scheme, tol, most, observe)

    def _iterate(self, monitor: Monitor, values: Floats, c: float) -> Iterate:
        method, started = METHODS[self.settings["method"]], time.perf_counter()
        with np.errstate(all="ignore"):  # the monitor reports what is not finite
            values, c = method.iterate(monitor.scheme, values, c, monitor)
        monitor.timings = monitor.timings or {"iteration": time.perf_counter() - started}
        logger.info(
            "n=%d: %d unknowns, %d steps, residual %.1e",
            monitor.scheme.lattice.n,
            len(values),
            monitor.iterations,
            monitor.residual,
        )
        return Iterate(monitor, values, c)

    def _start(self, scheme: Scheme) -> tuple[Floats, float]:
        """From the grid of half as many cells, unless it misses the domain or finds no solution."""
        n = (scheme.lattice.n + 1) // 2
        if n >= COARSEST:
            with suppress(InputError, Stalled):
                coarse = self._scheme(n)
                monitor = self._monitor(coarse, max(self.settings["tol"], COARSE_TOL))
                last = self._iterate(monitor, *self._start(coarse))
                return self._interpolate(last, scheme.points), last.c
        return blind_start(self.problem, scheme, self.tables), self._first_c(None)

    def _first_c(self, initial: Any) -> float:
        if (
            isinstance(initial, Solution)
            and initial.settings.get("eigenvalue") == self.problem.eigenvalue
        ):
            return initial.c or 0.0
        return 1.0 if self.problem.eigenvalue == "scale" else 0.0

    def _interpolate(self, last: Iterate, points: Floats) -> Floats:
        if isinstance(last.monitor.scheme, LatticeScheme):
            return last.monitor.scheme.interpolate(last.values, points)
        values = self._solution(last, converged=True)(points)
        return np.where(np.isnan(values), last.values.mean(), values)

    def _solution(self, last: Iterate, converged: bool) -> Solution:
        problem, monitor = self.problem, last.monitor
        points, values, nodes, control = monitor.scheme.outcome(last.values)
        beyond = (0, len(points) - nodes)
        contact = None
        if (obstacles := problem.equation.obstacles(points[:nodes])) is not None:
            lower, upper = obstacles
            close = (
                monitor.tol * np.ptp(values) / monitor.scheme.lattice.n**2
                + 1e-14 * np.abs(values).max()
            )
            low, high = values[:nodes] <= lower + close, values[:nodes] >= upper - close
            contact = np.pad(low | high, beyond)
            values = np.concatenate(
                [np.where(low, lower, np.where(high, upper, values[:nodes])), values[nodes:]]
            )
        solution = Solution(
            points=points,
            values=values,
            nodes=nodes,
            lattice=monitor.scheme.lattice,
            domain=problem.domain,
            c=None if problem.eigenvalue is None else float(last.c),
            width=self.settings["width"],
            method=self.settings["method"],
            converged=converged,
            residual=monitor.residual,
            iterations=monitor.iterations,
            settings=self.settings,
            control=None if control is None else np.pad(control, beyond, constant_values=-1),
            contact=contact,
            timings=self.timings | monitor.timings,
            history=tuple(monitor.history),
        )
        if problem.anchor is None or not problem.floating or not np.isfinite(values).all():
            return solution
        at = np.flatnonzero((points[:nodes] == problem.anchor).all(axis=1))
        return replace(
            solution, values=values - (values[at[0]] if len(at) else solution(problem.anchor))
        )

    @contextmanager
    def _timed(self, phase: str) -> Iterator[None]:
        started = time.perf_counter()
        yield
        self.timings[phase] = time.perf_counter() - started
