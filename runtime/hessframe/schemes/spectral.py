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
from hessframe.schemes.lower_order import LowerOrder
from hessframe.schemes.scheme import System
from hessframe.schemes.search import BATCH, FrameSearch
from hessframe.schemes.source import Level, Source
from hessframe.stencils.eigen import compose, eigen
from hessframe.stencils.hessian import gradients, hessians
from hessframe.stencils.stencil import Affine
from hessframe.tables import Tables
from hessframe.threads import in_blocks

EXACT_STEPS = 12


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
        self.search = FrameSearch(self.arms, equation, tables, width) if searches else None
        self.frames_only = searches and not adaptive
        self.one_sided = not (equation.needs_values or equation.needs_gradient)
        # The kept row's residual is its affine part plus gain·level.
        self.kept, self.gain = Affine.zeros(self.nodes, self.arms.slots), np.zeros(self.nodes)
        self.kept.constant[:] = -equation.sense * np.inf
        self.guarding = np.array(False)
        self.lower_order = None if self.one_sided else LowerOrder(self.arms, upwind=not adaptive)
        self.floor = 1 / (8 * lattice.n)
        self.guard = Guard(self.search, width, self.floor) if adaptive and self.search else None
        self._residual = np.empty(self.nodes)

    def choose(self, values: Floats, c: float) -> System:
        level = self._level(values, c)
        in_blocks(partial(self._step, values, level), self.nodes, self.block)
        if self.guarding or self.frames_only:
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
        if (lower := self.lower_order) is not None:
            own |= lower.memory()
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

    def _step(self, values: Floats, level: Level, start: int, stop: int) -> None:
        """Find the residual of the kept rows, and offer the lattice rows."""
        part, nodes, h = slice(start, stop), np.arange(start, stop), self.lattice.h
        source = self.gain[part] * level.value[part]
        self._residual[part] = self.kept.part(part).at(values[part], values) + source
        if self.frames_only or (self.equation.linear and self.gain[start]):
            return
        eigenvalues, eigenvectors = eigen(hessians(self.arms.neighbours, nodes, values))
        eigenvalues /= h**2
        tangent = self.equation.tangent(eigenvalues, level.value[part])
        if self.guard is not None:
            self.guard.observe(part, eigenvalues, tangent, level.value[part])
        self._cap(tangent, eigenvalues, level.value[part])
        matrices = compose(tangent.weights, eigenvectors)
        if self.lower_order is not None:
            self.lower_order.matrices[part] = matrices
        rows = self.arms.operator(nodes, matrices, np.zeros(len(nodes)), monotone=False)
        self._offer(nodes, rows, tangent, values, level, self._margin(eigenvalues))

    def _margin(self, eigenvalues: Floats) -> Floats | float:
        """By how much a lattice row must win: nothing at first, and later a term of second order.

        Where the tangent is ill-conditioned, rows would creep on for hundreds of steps, each
        winning only by its truncation error.
        """
        if self.steps < EXACT_STEPS:
            return 0.0
        share = min(1e-5 * 2.0 ** min(self.steps - EXACT_STEPS, 30), 4 / self.lattice.n**2)
        return share * self.lattice.h**2 * np.abs(eigenvalues).max(axis=0)

    def _cap(self, tangent: Tangent, eigenvalues: Floats, level: Floats) -> None:
        """Keep each weight above the floor, which bounds the width of Selling's stencil.

        A blend of two tangents is as valid a candidate as either, so blend in the isotropic one.
        """
        least = tangent.weights.min(axis=0)
        low = np.flatnonzero(least < self.floor)
        if len(low):
            share = (self.floor - least[low]) / (1 / 3 - least[low])
            mean = np.tile(eigenvalues[:, low].mean(axis=0), (3, 1))
            _, offset, gain = self.equation.tangent(mean, level[low])
            for own, isotropic in zip(
                tangent, (np.full(len(low), 1 / 3), offset, gain), strict=True
            ):
                own[..., low] += share * (isotropic - own[..., low])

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
        starts, handicap = (
            self.guard.plan(values, spread, level.value) if self.guard else everywhere
        )

        def offer(first: int, last: int) -> bool:
            found = search.best_rows(starts[first:last], values, spread, level.value, handicap)
            return self._offer(*found, values, level)

        return len(starts) > 0 and any(in_blocks(offer, len(starts), 16))
