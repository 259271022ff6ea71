"""The monotone and adaptive schemes for F(x, u, d) = f, with d[j] = u_νⱼνⱼ.

The monotone d[j] is Selling's stencil for νⱼνⱼᵀ, which is wide unless νⱼ is a short lattice vector.
The adaptive d[j] is νⱼᵀHνⱼ, from the discrete Hessian, under a filter: a node where the two differ
by more than a distance that vanishes with h takes the monotone one for good.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from hessframe.arrays import Floats, Integers
from hessframe.equations.forms import DirectionalEquation, Slopes
from hessframe.machine.threads import in_blocks
from hessframe.sampling.data import DiscreteProblem
from hessframe.schemes.bellman import trace_floor
from hessframe.schemes.lattice import LatticeScheme, Linearise, Pointwise
from hessframe.stencils.cut_rows import RowTable
from hessframe.stencils.hessian import centred_stencil, differences
from hessframe.stencils.operator import operator_rows
from hessframe.stencils.selling import TWICE_MIXED, packed, selling
from hessframe.system import Affine, Progress, Rows, System

# Times n^−⅓ of the typical second difference. With 2, the wide stencil's own error set it off on
# smooth solutions, and each node that it took gave the next an error.
FILTER = 8
SMOOTHING = 0.01  # of the trace, added to the rows that precondition the centred differences


class DirectionalScheme(LatticeScheme):
    one_sided = False

    def __init__(self, problem: DiscreteProblem, adaptive: bool) -> None:
        super().__init__(problem, adaptive)
        self._read_equation()
        directions = self.equation.directions
        squares = packed(directions[:, :, None] * directions[:, None, :])
        self.squares, self._background = self.metric.in_cells(squares), self.metric.trace(squares)
        self.on_narrow = centred_stencil(self.squares).second
        self.wide = [RowTable(self.nodes, self.grid.slots) for _ in self.squares]
        in_blocks(self._build, self.nodes, self.block)
        self.reset()

    @classmethod
    def structure(cls, problem: DiscreteProblem) -> tuple[Any, ...]:
        equation = problem.data.equation.operator
        assert isinstance(equation, DirectionalEquation)
        return *super().structure(problem), equation.directions.tolist()

    def set_data(self, problem: DiscreteProblem) -> None:
        super().set_data(problem)
        self._read_equation()
        for table in self.wide:
            table.reread(self.arms.values_at)

    def reset(self) -> None:
        stencil = selling(self.squares, np.full(len(self.squares), trace_floor(self.lattice)))
        is_wide = (stencil.vectors[..., : self.metric.dimension] ** 2).sum(axis=(1, 2)) > 3
        self.centred = np.repeat(is_wide[:, None] & self.adaptive, self.nodes, axis=1)

    def choose(self, values: Floats, c: float, progress: Progress) -> System:
        square = self.lattice.h**2

        def linearise(start: int, stop: int) -> Slopes:
            part = slice(start, stop)
            d = np.where(self.centred[:, part], *self._both(part, values))
            return self._linearised(part, values, d)

        blocks = in_blocks(linearise, self.nodes, self.block)
        residual, weights, reaction = map(np.hstack, zip(*blocks, strict=True))
        size = weights.sum(axis=0) + square * reaction
        flat, typical = size <= 1e-12 * size.max(), size.mean() or 1.0
        weights[:, flat], size[flat] = typical / len(weights), typical
        rows, correction = self._jacobian(weights / size, square * reaction / size, len(values))
        residual -= self.forcing.at(self.f, c)
        by_c = -square / size * self.forcing.by_c(self.f)
        return System(
            rows,
            square / size * residual,
            by_c if self.forcing.eigenvalue else None,
            correction,
        )

    def pointwise(self, values: Floats, c: float, gradient: Floats | None) -> Linearise:
        square = self.lattice.h**2

        def linearise(part: slice, first: Floats, hessian: Floats, exact: bool) -> Pointwise:
            d = np.einsum("je,em->jm", self.squares * TWICE_MIXED, hessian)
            residual, weights, reaction = self._linearised(part, values, d)
            size = weights.sum(axis=0) + square * reaction
            scale = np.divide(square, size, out=np.zeros_like(size), where=size > 0)
            return Pointwise(
                scale * (residual - self.forcing.at(self.f[part], c)),
                np.einsum("jm,je->me", weights * scale / square, self.squares),
                None,
                scale * reaction,
                -scale * self.forcing.by_c(self.f[part]),
            )

        return linearise

    def verify(self, values: Floats, c: float, progress: Progress, settled: bool) -> System | None:
        if not self.reduce.anywhere(self.centred.any(axis=0)):
            return None
        centred, wide = self._both(slice(0, self.nodes), values)
        background = self.lattice.h**2 * np.reshape(self._background, (-1, 1))
        typical = self.reduce.mean(np.abs(wide + background).max(axis=0)) + 1e-9 * self.reduce.ptp(
            values
        )
        apart = self.centred & (
            np.abs(centred - wide) > FILTER * self.lattice.n ** (-1 / 3) * typical
        )
        nodes = apart.any(axis=0)
        self.centred[:, nodes] = False
        return self.linearise(values, c, progress) if self.reduce.anywhere(nodes) else None

    def fall_back(self) -> bool:
        was, self.centred[:] = self.centred.any(), False
        return self.reduce.any(was)

    def state(self) -> dict[str, NDArray[Any]]:
        return super().state() | {"centred": self.centred}

    def _read_equation(self) -> None:
        equation = self.data.equation.operator
        assert isinstance(equation, DirectionalEquation)
        self.equation, self.f = equation, equation.right_side(self.grid.nodes.points)

    def _linearised(self, part: slice, values: Floats, second: Floats) -> Slopes:
        points, d = self.grid.nodes.points[part], second / self.lattice.h**2
        d += np.reshape(self._background, (-1, 1))
        return self.equation.linearise(points, self.data.solution(points, values[part]), d)

    def _build(self, start: int, stop: int) -> None:
        nodes, floor = np.arange(start, stop), np.full(stop - start, trace_floor(self.lattice))
        for table, square in zip(self.wide, self.squares, strict=True):
            matrices = np.tile(square, (stop - start, 1))
            table.take(nodes, operator_rows(self.arms, nodes, matrices, floor, not self.adaptive))

    def _both(self, part: slice, values: Floats) -> tuple[Floats, Floats]:
        """Return the centred and the monotone d."""
        second = differences(self.arms.neighbours, np.arange(part.start, part.stop), values)[1]
        wide = [-table.affine.part(part).at(values[part], values) for table in self.wide]
        return np.einsum("ja,am->jm", self.on_narrow, second), np.array(wide)

    def _jacobian(self, weights: Floats, reaction: Floats, size: int) -> tuple[Rows, Any]:
        """Return monotone rows, and what the centred differences add to them."""
        shares = weights * ~self.centred
        parts = [
            table.affine.scaled(share)
            for table, share in zip(self.wide, shares, strict=True)
            if share.any()
        ]
        correction = None
        if self.centred.any() or not parts:
            nodes = np.arange(self.nodes)
            shares = (weights * self.centred).T
            blocks = in_blocks(
                lambda *block: self._centred_rows(np.arange(*block), shares), self.nodes, self.block
            )
            near, true = (Affine.joined(each) for each in zip(*blocks, strict=True))
            parts.append(near)
            correction = true.matrix(nodes, size) - near.matrix(nodes, size)
        columns, entries, diagonals, _ = zip(*parts, strict=True)
        return Rows(np.hstack(columns), np.hstack(entries), sum(diagonals, reaction)), correction

    def _centred_rows(self, nodes: Integers, shares: Floats) -> tuple[Affine, Affine]:
        """Return Selling's rows for nearly the same matrix, and the centred rows themselves."""
        shares = shares[nodes]
        matrices = np.einsum("mj,je->me", shares, self.squares, order="C")
        centred = centred_stencil(matrices)
        matrices[:, :3] += SMOOTHING * shares.sum(axis=1)[:, None]
        near = operator_rows(self.arms, nodes, matrices, np.zeros(len(nodes)), monotone=False)
        return near.affine, self.arms.rows(nodes, centred).affine
