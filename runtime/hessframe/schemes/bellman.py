"""The scheme for the greatest or least of some linear operators: one Selling row for each."""

import numpy as np

from hessframe.arrays import Floats
from hessframe.checks import require
from hessframe.equations.forms import BellmanEquation
from hessframe.grid.lattice import Lattice
from hessframe.problem import Problem
from hessframe.schemes.lattice import LatticeScheme
from hessframe.schemes.scheme import System
from hessframe.stencils.operator import operator_rows
from hessframe.stencils.selling import packed
from hessframe.stencils.stencil import Affine
from hessframe.threads import in_blocks


def trace_floor(lattice: Lattice) -> float:
    """The share of its trace that is added to a singular matrix.

    It bounds Selling's vectors by about n^¾ cells, and they are mostly far shorter.
    """
    return lattice.n**-1.5 / 8


class BellmanScheme(LatticeScheme):
    def __init__(self, problem: Problem, lattice: Lattice, adaptive: bool) -> None:
        super().__init__(problem, lattice, adaptive)
        equation = problem.equation.operator
        assert isinstance(equation, BellmanEquation)
        self.equation = equation
        count = len(equation.coefficients(self.grid.points[:1]))
        self.candidates = [Affine.zeros(self.nodes, self.arms.slots) for _ in range(count)]
        self.f, self.scales = np.empty((count, self.nodes)), np.empty((count, self.nodes))
        in_blocks(self._build, self.nodes, self.block)
        self.chosen = (
            self.candidates[0] if count == 1 else Affine.zeros(self.nodes, self.arms.slots)
        )

    def choose(self, values: Floats, c: float) -> System:
        residual, response = np.empty(self.nodes), np.empty(self.nodes)
        control = np.zeros(self.nodes, np.int32)

        def choose_block(start: int, stop: int) -> None:
            part, nodes = slice(start, stop), np.arange(start, stop)
            residuals = np.array(
                [rows.part(part).at(values[part], values) for rows in self.candidates]
            )
            residuals -= self.scales[:, part] * self.problem.right_side(self.f[:, part], c)
            if len(residuals) > 1:
                control[part] = (self.equation.sense * residuals).argmax(axis=0)
                for index, rows in enumerate(self.candidates):
                    taken = nodes[control[part] == index]
                    self.chosen.take(taken, rows, taken)
            best = control[part], nodes
            residual[part] = residuals[control[part], nodes - start]
            response[part] = -self.scales[best] * self.problem.right_side_slope(self.f[best])

        in_blocks(choose_block, self.nodes, self.block)
        self.control = control
        return System(self.chosen.rows, residual, response if self.problem.eigenvalue else None)

    def _build(self, start: int, stop: int) -> None:
        """Each operator's rows, divided by their size so that they have no units."""
        part, h = slice(start, stop), self.lattice.h
        points = self.grid.points[part]
        for index, (matrix, drift, reaction, f) in enumerate(self.equation.coefficients(points)):
            matrices = packed(matrix)
            trace = np.einsum("mj->m", matrices[:, :3])
            size = trace + h * np.einsum("mj->m", np.abs(drift)) + h * h * reaction
            require(size > 0, points, "A, b and c must not all vanish")
            rows = operator_rows(
                self.arms,
                np.arange(start, stop),
                matrices / size[:, None],
                trace_floor(self.lattice) * trace / size,
                monotone=not self.adaptive,
                drift=drift * (h / size)[:, None] if drift.any() else None,
            )
            rows.diagonal[:] += h * h * reaction / size
            self.candidates[index].put(part, rows)
            self.f[index, part], self.scales[index, part] = f, h * h / size
