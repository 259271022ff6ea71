"""One solve by the conservative scheme: the options, the iteration, and the plan."""

from __future__ import annotations

import time
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

import hessframe
from hessframe.arrays import Floats
from hessframe.domains.convexity import convex_hull
from hessframe.driver.budget import Budget
from hessframe.driver.checks import Screen, checked_anchor
from hessframe.errors import ConvergenceError, InputError, warn_of_accuracy
from hessframe.lattice import Lattice
from hessframe.methods.options import Options
from hessframe.optimal_transport.conservative.ascent import Ascent, Iterate
from hessframe.optimal_transport.conservative.checkpoint import Checkpoint
from hessframe.optimal_transport.conservative.estimate import map_error
from hessframe.optimal_transport.conservative.levels import SelfTransport, TransportLevel
from hessframe.optimal_transport.conservative.maps import Direction, Weighted, potential_of
from hessframe.optimal_transport.conservative.scaling import Scaling
from hessframe.optimal_transport.conservative.support import Marginal
from hessframe.optimal_transport.conservative.transform import Gaussian, Room, Transform
from hessframe.optimal_transport.conservative.vectors import dot
from hessframe.optimal_transport.gathering import Gathered
from hessframe.optimal_transport.sides import Side
from hessframe.ranks.backend import Backend
from hessframe.solution.conservative import EMPTY, ConservativePlan
from hessframe.solution.inverse import project
from hessframe.solution.lasting import lasting
from hessframe.solution.potential import Potential
from hessframe.terminal import progress_bar

NAME = "conservative"
TOL = 1e-6  # of the residual, which is the square of Σ |ρ − the plan's marginal|
LEAST_MISFIT = 2e-6  # the smallest that single precision resolves
MIN_STANDARD_DEVIATION = 0.4  # cells: a function whose standard deviation is less is not resolved
BYTES_PER_CELL = 40  # of either grid
BYTES_PER_FULL_CELL = 110  # more, if it holds mass


class Conservative:
    def __init__(
        self,
        sides: tuple[Side, Side],
        gathered: tuple[Gathered, Gathered],
        n: int,
        floor: float,
        options: dict[str, Any],
        after_newton: bool,
    ) -> None:
        self._started, self._timings = time.perf_counter(), dict[str, float]()
        self.sides, self.masses = sides, (gathered[0].masses, gathered[1].masses)
        self.hull, self.options = convex_hull(sides[0].domain), Options.among(n, options)
        self.anchor = checked_anchor(options.get("anchor"), self.hull)
        self.initial = Screen(self.hull).checked_start(options.get("initial"))
        self.settings = {
            "n": n,
            "method": NAME,
            "anchor": None if self.anchor is None else self.anchor.tolist(),
            "floor": floor or None,
            "tol": self.options.tol,
            "max_iterations": self.options.max_iterations,
            "version": hessframe.__version__,
        }

        self._meshes = [side.mesh_cells for side in gathered]
        self.scaling = Scaling.of(*self.masses)
        source, target = (
            Marginal.of(side.values, side.cells.unit_axes, EMPTY / side.values.size)
            for side in self.masses
        )
        size = BYTES_PER_FULL_CELL * (source.support.count + target.support.count)
        Budget(self.hull, Backend()).require_least(
            n, lambda k: size * (k / n) ** self.hull._dimension
        )
        wraps = np.isin(range(self.hull._dimension), self.hull._periodic)
        gaussian = Gaussian(self.scaling.stiffness, gathered[0].walls & gathered[1].walls, wraps)
        # Optimising the more concentrated density's potential takes about half the steps.
        self.swapped = dot(target.masses, target.logs) > dot(source.masses, source.logs)
        optimised, eliminated = (target, source) if self.swapped else (source, target)
        dilation = self.scaling.dilation ** (-1 if self.swapped else 1)
        self.level = TransportLevel(optimised, eliminated, gaussian, dilation, Room())
        self.ascent = Ascent(self.level)
        self.history: list[dict[str, float]] = []
        self.checkpoint = None
        if (path := options.get("checkpoint")) is not None:
            self.checkpoint = Checkpoint(
                path, self.settings, self.masses, optimised.support, after_newton
            )
        self._clock("geometry")

    def solve(self) -> ConservativePlan:
        level, tolerance = self.level, max(np.sqrt(self.options.tol), LEAST_MISFIT)
        with progress_bar(
            self.options.progress, desc="transport", unit=" steps", leave=False
        ) as bar:
            optimised = SelfTransport.of(
                level.optimised, level.optimised_gaussian, level.room, tolerance / 2
            )
            eliminated = SelfTransport.of(
                level.eliminated, level.eliminated_gaussian, level.room, tolerance / 2
            )
            last = self._iterate(optimised, tolerance, bar)
            plan = lasting(self._plan(last, optimised, eliminated, last.misfit <= tolerance))
        if not plan.converged:
            cause = "the iterates diverged"
            if np.isfinite(last.misfit):
                cause = f"max_iterations={self._most_steps} was reached"
            raise ConvergenceError(
                f"no convergence at n={self.options.n} after {plan.iterations} steps: {cause}. "
                f"The residual is {plan.residual:.2g}, and tol is {self.options.tol:g}",
                plan,
            )
        for side, spreads in zip(self.sides, self.scaling.spreads, strict=True):
            if (
                side.samples is None
                and callable(side.field.data)
                and spreads.min() < MIN_STANDARD_DEVIATION
            ):
                warn_of_accuracy(
                    f"{side.field.name} is hardly a cell wide at n={self.options.n}, so the map "
                    "within it means little. Raise n, or take a smaller domain"
                )
        return plan

    @property
    def _most_steps(self) -> int:
        """The limit on steps. The default allows for isolated cells, which take up to about 5n."""
        given = self.options.max_iterations
        return 500 + 20 * self.options.n if given is None else given

    def _iterate(self, self_transport: SelfTransport, tolerance: float, bar: Any) -> Iterate:
        ascent = self.ascent
        iterates = ascent.iterates(self._start(ascent, self_transport))
        self._clock("start")
        for last in iterates:
            done = not last.misfit > tolerance or len(self.history) >= self._most_steps
            if self.checkpoint is not None and np.isfinite(last.misfit):
                self.checkpoint.save(last.optimised, self.history, done)
            if done:
                break
            self.history.append({"n": self.options.n, "residual": last.misfit**2})
            bar.set_postfix_str(f"residual {last.misfit**2:.1e}", refresh=False)
            bar.update()
        self._clock("iteration")
        return last

    def _start(self, ascent: Ascent, self_transport: SelfTransport) -> Iterate:
        if self.checkpoint is not None:
            values, self.history = self.checkpoint.resume()
            if values is not None:
                return ascent.at(values)
        start = ascent.at(ascent.start(self_transport))
        if self.initial is None:
            return start
        # A narrow kernel corrects a poor start slowly, so use the user's only if it is better.
        return max(start, ascent.at(self._given_start()), key=lambda iterate: iterate.value)

    def _given_start(self) -> Floats:
        """Return the optimised potential that corresponds to the Brenier potential `initial`."""
        assert self.initial is not None
        level, (source, target) = self.level, self.masses
        own, gaussian = (
            (level.eliminated, level.eliminated_gaussian)
            if self.swapped
            else (level.optimised, level.optimised_gaussian)
        )
        indices = np.argwhere(own.support.held) + [part.start for part in own.support.window]
        points = project(self.hull, source.cells.points(indices))
        values = self.initial(points)
        if not np.isfinite(values).all():
            raise InputError("initial must be defined on the whole domain")
        arms = points - source.cells.corners[0]
        stretch = target.cells.sides / source.cells.sides
        plain = (arms @ source.frame) ** 2 @ stretch / 2 + arms @ target.cells.corners[0]
        start = (plain - values) / self.scaling.epsilon
        self_transport = SelfTransport.of(own, gaussian, level.room, np.sqrt(TOL))
        start += self_transport.first - dot(own.masses, start)
        if self.swapped:
            return Transform(own, level.optimised.support, level.gaussian, level.room)(start)
        return start

    def _plan(
        self, last: Iterate, optimised: SelfTransport, eliminated: SelfTransport, converged: bool
    ) -> ConservativePlan:
        level, epsilon = self.level, self.scaling.epsilon
        own, other = (1, 0) if self.swapped else (0, 1)
        cells = [masses.cells for masses in self.masses]
        # Each self-transport is taken at the problem's half-step, so that equal densities cancel.
        from_optimised = Direction(
            Weighted(level.eliminated, last.eliminated, level.gaussian),
            Weighted(level.optimised, optimised.second, optimised.gaussian),
            cells[own],
            cells[other],
            self._meshes[own],
        )
        from_eliminated = Direction(
            Weighted(level.optimised, last.optimised, level.gaussian),
            Weighted(level.eliminated, eliminated.first, eliminated.gaussian),
            cells[other],
            cells[own],
            self._meshes[other],
        )
        there, back = (
            (from_eliminated, from_optimised) if self.swapped else (from_optimised, from_eliminated)
        )
        forth = potential_of(there, epsilon, level.room)
        lattice = self.hull._lattice(self.options.n).thin
        forth = self._anchored(forth, lattice)
        cost = (
            2 * epsilon * (last.value - optimised.value / 2 - eliminated.value / 2)
            + self.scaling.fixed_cost
        )
        self._clock("map")
        error = map_error(self.ascent, self.swapped, forth, cells[0], cells[1])
        self._clock("estimate")
        return ConservativePlan(
            lattice=lattice,
            domain=self.hull,
            c=1.0,
            error=error,
            width=self.options.width,
            method=NAME,
            converged=converged,
            residual=last.misfit**2,
            iterations=len(self.history),
            settings=self.settings,
            timings=self._timings,
            history=tuple(self.history),
            source=self.sides[0].domain,
            target=self.sides[1].domain,
            cost=max(cost, 0.0),
            mismatch=np.nan,
            _masses=self.masses,
            _up_to_constant=True,
            _forth=forth,
            _find_back=partial(potential_of, back, epsilon),
        )

    def _anchored(self, potential: Potential, lattice: Lattice) -> Potential:
        middle = lattice.points((np.array(lattice.shape) - 1) // 2)
        anchor = middle if self.anchor is None else self.anchor
        potential.table.heights[...] -= potential(anchor[None])[0]
        return replace(potential)  # without what it has cached

    def _clock(self, phase: str) -> None:
        """Record the time since the last call as spent on `phase`."""
        before, self._started = self._started, time.perf_counter()
        self._timings[phase] = self._started - before
