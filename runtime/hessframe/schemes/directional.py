"""The monotone and adaptive schemes for F(x, u, d) = f, with d[j] = u_νⱼνⱼ.

The monotone d[j] is Selling's stencil for νⱼνⱼᵀ, which is wide unless νⱼ is a short lattice vector.
The adaptive d[j] is filtered: it is νⱼᵀHνⱼ, from the discrete Hessian, but kept within a distance of
the monotone one that vanishes with h.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from hessframe.arrays import Floats
from hessframe.equations.forms import DirectionalEquation
from hessframe.grid.lattice import Lattice
from hessframe.problem import Problem
from hessframe.schemes.bellman import trace_floor
from hessframe.schemes.lattice import BLOCK, LatticeScheme
from hessframe.schemes.scheme import Rows, System
from hessframe.stencils.hessian import FROM_DIFFERENCES, NARROW, differences
from hessframe.stencils.selling import packed, selling
from hessframe.stencils.stencil import Affine, Stencil
from hessframe.threads import in_blocks

SMOOTHING = 0.01  # of the trace, added to the rows that precondition the centred differences


class DirectionalScheme(LatticeScheme):
    one_sided = False

    def __init__(self, problem: Problem, lattice: Lattice, adaptive: bool) -> None:
        super().__init__(problem, lattice, adaptive)
        equation = problem.equation.operator
        assert isinstance(equation, DirectionalEquation)
        self.equation, self.f = equation, equation.right_side(self.grid.points)
        self.squares = packed(equation.directions[:, :, None] * equation.directions[:, None, :])
        self.centred = (self.squares * [1, 1, 1, 2, 2, 2]) @ FROM_DIFFERENCES
        self.wide = [Affine.zeros(self.nodes, 12) for _ in self.squares]
        in_blocks(self._build, self.nodes, BLOCK)
        stencil = selling(self.squares, np.full(len(self.squares), trace_floor(lattice)))
        narrow = (stencil.vectors**2).sum(axis=(1, 2)) <= 2
        self.filtered = ~narrow & adaptive
        self.distance = np.zeros(())

    def choose(self, values: Floats, c: float) -> System:
        square, nodes, count = self.lattice.h**2, np.arange(self.nodes), len(self.wide)
        d = np.array([-rows.at(values[: self.nodes], values) for rows in self.wide])
        centred = np.zeros(d.shape, bool)
        if self.filtered.any():
            second = differences(self.arms.neighbours, nodes, values)[1]
            shift = np.einsum("ja,am->jm", self.centred, second) - d
            distance = 4 * self.lattice.n ** (-1 / 3) * np.abs(d).max(axis=0).mean()
            if (
                not 0.7 * distance < self.distance < 1.4 * distance
            ):  # a fixed one lets Newton settle
                self.distance[...] = distance
            centred = (np.abs(shift) < self.distance) & self.filtered[:, None]
            d += self.filtered[:, None] * np.clip(shift, -self.distance, self.distance)

        residual, weights, reaction = self.equation.linearise(
            self.grid.points, values[: self.nodes], d / square
        )
        size = weights.sum(axis=0) + square * reaction
        flat = size <= 1e-12 * size.max()
        weights[:, flat], size[flat] = (size.mean() or 1.0) / count, size.mean() or 1.0
        weights /= size
        parts = [
            rows.scaled(share)
            for rows, share in zip(self.wide, weights * ~centred, strict=True)
            if share.any()
        ]
        correction = None
        if centred.any():
            smooth = np.ascontiguousarray((weights * centred).T)
            matrices = np.einsum("mj,je->me", smooth, self.squares)
            matrices[:, :3] += SMOOTHING * smooth.sum(axis=1)[:, None]
            parts.append(self.arms.operator(nodes, matrices, np.zeros(self.nodes), monotone=False))
            second = np.einsum("mj,ja->ma", smooth, self.centred)
            true = self.arms.rows(
                nodes, Stencil(np.tile(NARROW, (self.nodes, 1, 1)), second, np.zeros_like(second))
            )
            correction = true.matrix(nodes, len(values)) - parts[-1].matrix(nodes, len(values))
        parts = parts or [self.wide[0].scaled(np.zeros(self.nodes))]
        rows = Rows(
            np.hstack([part.columns for part in parts]),
            np.hstack([part.weights for part in parts]),
            sum((part.diagonal for part in parts), square * reaction / size),
        )
        response = (
            -square / size * self.problem.right_side_slope(self.f)
            if self.problem.eigenvalue
            else None
        )
        return System(
            rows,
            square / size * (residual - self.problem.right_side(self.f, c)),
            response,
            correction,
        )

    def retreat(self) -> bool:
        was, self.filtered[:] = self.filtered.any(), False
        return bool(was)

    def memory(self) -> dict[str, NDArray[Any]]:
        return super().memory() | {"distance": self.distance, "filtered": self.filtered}

    def _build(self, start: int, stop: int) -> None:
        floor = np.full(stop - start, trace_floor(self.lattice))
        for rows, square in zip(self.wide, self.squares, strict=True):
            matrices = np.tile(square, (stop - start, 1))
            rows.put(
                slice(start, stop),
                self.arms.operator(np.arange(start, stop), matrices, floor, not self.adaptive),
            )
