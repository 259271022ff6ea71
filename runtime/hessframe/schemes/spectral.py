"""The monotone and adaptive schemes for Σ φ(λⱼ) = level.

Each node keeps one row, and takes a candidate only if it beats that row. The candidates are

    monotone   the best frame of V_k;
    adaptive   the lattice row, which is Selling's stencil for the equation's tangent at the discrete
               Hessian, and as a guard the best frame of V_k, under a handicap that vanishes with h.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from hessframe.arrays import Floats, Integers
from hessframe.equations.forms import SpectralEquation, Tangent
from hessframe.grid.lattice import Lattice
from hessframe.problem import Problem
from hessframe.schemes.lattice import BLOCK, LatticeScheme
from hessframe.schemes.lower_order import LowerOrder
from hessframe.schemes.scheme import System
from hessframe.schemes.screening import least_excess
from hessframe.schemes.search import BATCH, FrameSearch
from hessframe.schemes.source import Level, Source
from hessframe.stencils.eigen import compose, eigen
from hessframe.stencils.hessian import gradients, hessians
from hessframe.stencils.stencil import Affine, Stencil
from hessframe.tables import Tables
from hessframe.threads import in_blocks

SUSPECT_SHARE = 1 / 8  # of the handicap is left where u is seen not to be smooth


class SpectralScheme(LatticeScheme):
    def __init__(
        self, problem: Problem, lattice: Lattice, tables: Tables, width: int, adaptive: bool
    ) -> None:
        equation = problem.equation.operator
        assert isinstance(equation, SpectralEquation)
        self.equation, self.width = equation, width
        searches = not (adaptive and equation.linear)
        super().__init__(problem, lattice, adaptive, reach=width * 3**0.5 + 0.1 if searches else 2)
        self.source = Source(problem, self.grid.points)
        self.search = FrameSearch(self.arms, equation, tables, width) if searches else None
        self.one_sided = not (equation.needs_values or equation.needs_gradient)
        # The kept row's residual is its affine part plus gain·level.
        self.kept, self.gain = Affine.zeros(self.nodes, self.arms.slots), np.zeros(self.nodes)
        self.kept.constant[:] = -equation.sense * np.inf
        self.guarding = np.array(False)
        self.least_weight = np.zeros(self.nodes)
        self.lower_order = None if self.one_sided else LowerOrder(self.arms, upwind=not adaptive)
        self.floor = 1 / (8 * lattice.n)
        self._residual, self._excess, self._size = (np.empty(self.nodes) for _ in range(3))

    def choose(self, values: Floats, c: float) -> System:
        level = self._level(values, c)
        in_blocks(lambda *block: self._step(*block, values, level), self.nodes, BLOCK)
        if self.guarding or not self.adaptive:
            self._offer_frames(values, level)
        return self._system(values, level)

    def tighten(self, values: Floats, c: float) -> System | None:
        if self.guarding or not self.adaptive or self.search is None:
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
            own |= {"viscosity": lower.viscosity, "upwind": lower.upwind, "steps": lower.steps}
        return super().memory() | own

    def _level(self, values: Floats, c: float) -> Level:
        gradient = None
        if self.equation.needs_gradient:
            blocks = in_blocks(
                lambda *block: gradients(self.arms.neighbours, np.arange(*block), values),
                self.nodes,
                BLOCK,
            )
            gradient = np.hstack(blocks) / self.lattice.h
        return self.source.level(values[: self.nodes], c, gradient)

    def _system(self, values: Floats, level: Level) -> System:
        response = None if level.by_c is None else self.gain * level.by_c
        system = System(self.kept.rows, self._residual, response)
        if self.lower_order is None:
            return system
        return self.lower_order.add(system, values, level, self.gain)

    def _step(self, start: int, stop: int, values: Floats, level: Level) -> None:
        """Find the residual of the kept rows, and offer the lattice rows."""
        part, nodes, h = slice(start, stop), np.arange(start, stop), self.lattice.h
        source = self.gain[part] * level.value[part]
        self._residual[part] = self.kept.part(part).at(values[part], values) + source
        if not self.adaptive or (self.equation.linear and self.gain[start]):
            return
        eigenvalues, eigenvectors = eigen(hessians(self.arms.neighbours, nodes, values))
        eigenvalues /= h**2
        weights, offset, gain = tangent = self.equation.tangent(eigenvalues, level.value[part])
        self._excess[part] = (
            offset + gain * level.value[part] - np.einsum("jm,jm->m", weights, eigenvalues)
        )
        self._size[part], self.least_weight[part] = (
            np.abs(eigenvalues).max(axis=0),
            weights.min(axis=0),
        )
        floor = np.maximum(self.floor - self.least_weight[part], 0)
        matrices = compose(weights, eigenvectors)
        if self.lower_order is not None:
            self.lower_order.matrices[part] = matrices
        rows = self.arms.operator(nodes, matrices, floor, monotone=False)
        self._offer(nodes, rows, tangent, values, level)

    def _offer(
        self, nodes: Integers, rows: Affine, tangent: Tangent, values: Floats, level: Level
    ) -> bool:
        """Take each of `rows` that beats the kept one. Tell whether any did."""
        square = self.lattice.h**2
        rows.constant[:] += square * tangent.offset
        gain = square * tangent.gain
        residual = rows.at(values[nodes], values) + gain * level.value[nodes]
        better = np.flatnonzero(self.equation.sense * (residual - self._residual[nodes]) > 0)
        taken = nodes[better]
        self.kept.take(taken, rows, better)
        self.gain[taken], self._residual[taken] = gain[better], residual[better]
        return len(taken) > 0

    def _offer_frames(self, values: Floats, level: Level) -> bool:
        search, sense = self.search, self.equation.sense
        assert search is not None
        spread, batches = search.spread(values), np.arange(0, self.nodes, BATCH)
        slack = scale = None
        if self.adaptive:
            slack, scale = self._handicap(search, level)
            suspect = self._suspects(search, values, spread, slack, scale)
            batches = batches[np.logical_or.reduceat(suspect, batches)]
            slack = slack * SUSPECT_SHARE

        def offer(first: int, last: int) -> bool:
            starts = batches[first:last]
            nodes = (starts[:, None] + np.arange(BATCH)).ravel()
            nodes = nodes[nodes < self.nodes]
            found = [
                search.best(
                    start,
                    values,
                    spread,
                    None if scale is None else (sense * slack, scale[start : start + BATCH]),
                )
                for start in starts
            ]
            frames, d = (
                np.vstack([each[0] for each in found]),
                np.hstack([each[1] for each in found]),
            )
            tangent = self.equation.tangent(d, level.value[nodes])
            if scale is not None:
                penalty = (
                    sense * scale[nodes] * np.einsum("jm,mj->m", tangent.weights, slack[frames])
                )
                tangent = tangent._replace(offset=tangent.offset - penalty)
            weights = np.ascontiguousarray(tangent.weights.T) / search.squares[frames]
            stencil = Stencil(search.vectors[frames], weights, np.zeros_like(weights))
            rows = self.arms.rows(nodes, stencil).widened(self.arms.slots)
            return self._offer(nodes, rows, tangent, values, level)

        return len(batches) > 0 and any(in_blocks(offer, len(batches), 16))

    def _handicap(self, search: FrameSearch, level: Level) -> tuple[Floats, Floats]:
        """A factor for each direction, and a second derivative for each node.

        The first exceeds the truncation error of a long arm on a smooth u, and tends to zero.
        The second is zero where the equation degenerates.
        """
        n = self.lattice.n
        slack = min(self.width / n, n**-0.5) + 4 * search.squares / n**2
        scale = self.equation.curvature(level.value)
        if scale is None:
            typical = np.mean(self._size[:: self.nodes // 1000 + 1])
            scale = typical * np.minimum(self.least_weight / self.floor, 1)
        return slack, scale

    def _suspects(
        self, search: FrameSearch, values: Floats, spread: Floats, slack: Floats, scale: Floats
    ) -> NDArray[np.bool_]:
        """The nodes where a frame may win, or where the lattice row cannot follow the equation."""
        sense, square = float(self.equation.sense), self.lattice.h**2

        def screen(start: int, stop: int) -> Floats:
            part = slice(start, stop)
            hessian = hessians(self.arms.neighbours, np.arange(start, stop), values)
            arms = (search.vectors, search.offsets, slack)
            return least_excess(
                spread,
                search.places[part],
                self.grid.clearance[part],
                *arms,
                hessian,
                square * scale[part],
                sense,
            )

        least = np.concatenate(in_blocks(screen, self.nodes, BLOCK))
        return (least < sense * square * self._excess) | (self.least_weight < self.floor)
