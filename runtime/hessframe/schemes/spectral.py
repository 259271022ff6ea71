"""The monotone and adaptive schemes for Σ φ(λⱼ) = level.

Each node keeps one row, and takes a candidate only if it beats that row. The candidates are

    monotone   the best frame of V_k;
    adaptive   the lattice row, which is Selling's stencil for the tangent at the discrete Hessian,
               and as a guard the best frame of V_k, under a handicap that vanishes with h.
"""

from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hessframe.arrays import Floats, Integers
from hessframe.equations.forms import SpectralEquation, Tangent
from hessframe.grid.lattice import Lattice
from hessframe.problem import Problem
from hessframe.schemes.guard import Guard
from hessframe.schemes.lattice import LatticeScheme
from hessframe.schemes.lattice_row import LatticeRows
from hessframe.schemes.lower_order import LowerOrder
from hessframe.schemes.scheme import System
from hessframe.schemes.search import BATCH, FrameSearch
from hessframe.schemes.source import Level, Source
from hessframe.stencils.hessian import gradients
from hessframe.stencils.stencil import Affine
from hessframe.tables import Tables
from hessframe.threads import in_blocks

EXACT_STEPS = 12  # in which a lattice row needs no margin to win


class SpectralScheme(LatticeScheme):
    def __init__(
        self, problem: Problem, lattice: Lattice, tables: Tables, width: int, adaptive: bool
    ) -> None:
        equation = problem.equation.operator
        assert isinstance(equation, SpectralEquation)
        self.equation = equation
        searches = not equation.linear  # for a linear φ, the lattice row is the 7-point Laplacian
        super().__init__(problem, lattice, adaptive, reach=width * 3**0.5 + 0.1 if searches else 2)
        self.source = Source(problem, self.grid.points)
        self.one_sided = not (equation.needs_values or equation.needs_gradient)
        self.lower_order = None if self.one_sided else LowerOrder(self.arms, upwind=not adaptive)

        self.search = FrameSearch(self.arms, equation, tables, width) if searches else None
        self.lattice_rows = LatticeRows(self.arms, equation) if adaptive or not searches else None
        self.guard: Guard | None = None
        if self.search is not None and self.lattice_rows is not None:
            self.guard = Guard(self.search, self.lattice_rows, width)
        self.guarding = np.array(False)  # whether a frame has won yet

        # The kept row's residual is its affine part plus gain·level. At first any row beats it.
        self.kept, self.gain = Affine.zeros(self.nodes, self.arms.slots), np.zeros(self.nodes)
        self.kept.constant[:] = -equation.sense * np.inf
        self._residual = np.empty(self.nodes)
        self._values = np.zeros(len(self.points))  # at the last choice

    def choose(self, values: Floats, c: float) -> System:
        level = self._level(values, c)
        change = values - self._values
        self._values[:] = values
        in_blocks(partial(self._step, values, change, level), self.nodes, self.block)
        if self.guard is not None and not self.steps and self.problem.eigenvalue is None:
            scale = self.equation.curvature(level.value)
            self.guarding |= scale is not None and not scale.any()  # no handicap: frames will win
        if self.guarding or self.lattice_rows is None:
            self._offer_frames(values, level)
        return self._system(values, level)

    def tighten(self, values: Floats, c: float, settled: bool) -> System | None:
        if settled and self.lower_order is not None and self.lower_order.shed():
            return self.improve(values, c)
        if self.guarding or self.guard is None:
            return None
        level = self._level(values, c)
        self.guarding[...] = self._offer_frames(values, level)
        return self.complete(self._system(values, level), values) if self.guarding else None

    def moved(self, c: float, change: float) -> float:
        return self.source.moved(c, change)

    def retreat(self) -> bool:
        if self.lower_order is None or self.lower_order.upwind:
            return False
        self.lower_order.upwind[...] = True
        return True

    def memory(self) -> dict[str, NDArray[Any]]:
        own = self.kept._asdict() | {"gain": self.gain, "guarding": self.guarding}
        if self.lattice_rows is not None:
            own |= {"tangents": self.lattice_rows.state, "last": self._values}
        if self.lower_order is not None:
            own |= self.lower_order.memory()
        return super().memory() | own

    def _level(self, values: Floats, c: float) -> Level:
        gradient = None
        if self.equation.needs_gradient:
            blocks = in_blocks(
                lambda *block: gradients(self.arms.neighbours, np.arange(*block), values),
                self.nodes,
                self.block,
            )
            gradient = np.hstack(blocks) / self.lattice.h
        return self.source.level(values[: self.nodes], c, gradient)

    def _system(self, values: Floats, level: Level) -> System:
        response = None if level.by_c is None else self.gain * level.by_c
        system = System(self.kept.rows, self._residual, response)
        if self.lower_order is None:
            return system
        return self.lower_order.add(system, values, level, self.gain, self.steps)

    def _step(self, values: Floats, change: Floats, level: Level, start: int, stop: int) -> None:
        """Find the residual of the kept rows, and offer the lattice rows."""
        part = slice(start, stop)
        source = self.gain[part] * level.value[part]
        self._residual[part] = self.kept.part(part).at(values[part], values) + source
        if self.lattice_rows is None:
            return
        nodes = self.lattice_rows.due(part, change, self.tol)
        if not len(nodes):
            return
        rows, tangent, matrices = self.lattice_rows.make(nodes, values, level.value[nodes])
        if self.lower_order is not None:
            self.lower_order.matrices[nodes] = matrices
        margin = self._margin() * self.lattice_rows.size[nodes]
        self._offer(nodes, rows, tangent, values, level, margin)

    def _margin(self) -> float:
        """By what share of the Hessian a lattice row must win: none at first, later second order.

        Where the tangent is ill-conditioned, rows would creep on for hundreds of steps, each
        winning only by its truncation error.
        """
        late = min(self.steps - EXACT_STEPS, 30)
        return 0.0 if late < 0 else self.lattice.h**2 * min(1e-5 * 2.0**late, 4 / self.lattice.n**2)

    def _offer(
        self,
        nodes: Integers,
        rows: Affine,
        tangent: Tangent,
        values: Floats,
        level: Level,
        margin: Floats | float = 0.0,
    ) -> bool:
        """Take each of `rows` that beats the kept one. Tell whether any did."""
        square = self.lattice.h**2
        rows.constant[:] += square * tangent.offset
        gain = square * tangent.gain
        residual = rows.at(values[nodes], values) + gain * level.value[nodes]
        better = np.flatnonzero(self.equation.sense * (residual - self._residual[nodes]) > margin)
        taken = nodes[better]
        self.kept.take(taken, rows, better)
        self.gain[taken], self._residual[taken] = gain[better], residual[better]
        return len(taken) > 0

    def _offer_frames(self, values: Floats, level: Level) -> bool:
        search = self.search
        assert search is not None
        spread = search.spread(values)
        everywhere = np.arange(0, self.nodes, BATCH), None
        plan = everywhere if self.guard is None else self.guard.plan(values, spread, level.value)
        starts, handicap = plan

        def offer(first: int, last: int) -> bool:
            found = search.best_rows(starts[first:last], values, spread, level.value, handicap)
            return self._offer(*found, values, level)

        return len(starts) > 0 and any(in_blocks(offer, len(starts), 16))
