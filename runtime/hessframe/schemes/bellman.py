"""The scheme for the greatest or least of some linear operators: one Selling row for each.

Where A is nearly singular, that row has long arms and a large error. There the adaptive method
takes Selling's narrow row for A plus some diffusion, and a correction that turns it into the skewed
row. The correction must stay under a bound that vanishes with h. A node where it does not, since u
is rough, takes the long arms for good.
"""

import threading
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from hessframe.arrays import Floats, Integers, Mask
from hessframe.checks import require
from hessframe.equations.forms import BellmanEquation
from hessframe.fields import Field
from hessframe.lattice import Lattice, lifted
from hessframe.machine.threads import in_blocks
from hessframe.problem import Problem
from hessframe.schemes.lattice import LatticeScheme, Linearise, Pointwise
from hessframe.schemes.limits import narrow_diffusion, rough_nodes
from hessframe.stencils.arms import Arms
from hessframe.stencils.drift import added_diffusion
from hessframe.stencils.operator import operator_rows
from hessframe.stencils.selling import TWICE_MIXED, packed, selling
from hessframe.stencils.skewed import SLOTS, is_nearly_singular, skewed_rows
from hessframe.system import Affine, Progress, System

SHORT = 6  # a row that is exact with no |e|² above this needs no correction


def trace_floor(lattice: Lattice) -> float:
    """The share of its trace that is added to a singular matrix.

    It bounds Selling's vectors by about n^¾ cells, and they are mostly far shorter.
    """
    return lattice.n**-1.5 / 8


class BellmanScheme(LatticeScheme):
    def __init__(self, problem: Problem, arms: Arms, adaptive: bool) -> None:
        super().__init__(problem, arms, adaptive)
        equation = problem.equation.operator
        assert isinstance(equation, BellmanEquation)
        self.equation, slots = equation, self.arms.slots
        count = len(equation.coefficients(self.grid.points[:1]))
        self.candidates = [Affine.zeros(self.nodes, slots) for _ in range(count)]
        self.corrections: list[Affine] = []  # made when first needed, since they are large
        self._making = threading.Lock()
        self.corrected = np.zeros((count, self.nodes), bool)
        self.rough = np.full(self.nodes, not adaptive)
        self.f, self.scales = np.empty((count, self.nodes)), np.empty((count, self.nodes))
        self._matrix: sparse.csr_array | None = None
        self.reactions = np.empty((count, self.nodes if problem.floating else 0))
        self._build(np.arange(self.nodes))
        self.chosen = self.candidates[0] if count == 1 else Affine.zeros(self.nodes, slots)

    def choose(self, values: Floats, c: float, progress: Progress) -> System:
        residual, response = np.empty(self.nodes), np.empty(self.nodes)
        control = np.zeros(self.nodes, np.int32)

        def choose_block(start: int, stop: int) -> None:
            part, nodes = slice(start, stop), np.arange(start, stop)
            residuals = _residuals(self.candidates, part, values) + self._corrections(part, values)
            residuals -= self.scales[:, part] * self.problem.right_side(self.f[:, part], c)
            if self.problem.floating:
                residuals += self.constant * self.reactions[:, part]
            if len(residuals) > 1:
                control[part] = (self.equation.sense * residuals).argmax(axis=0)
                for index, rows in enumerate(self.candidates):
                    taken = nodes[control[part] == index]
                    self.chosen.take(taken, rows, taken)
            best = control[part], nodes
            residual[part] = residuals[control[part], nodes - start]
            response[part] = -self.scales[best] * self.problem.right_side_slope(self.f[best])
            if self.problem.floating:
                response[part] = self.reactions[best]

        in_blocks(choose_block, self.nodes, self.block)
        self.control, correction = control, self._correction_matrix(control)
        has_c = self.problem.eigenvalue or self.problem.floating
        return System(self.chosen.rows, residual, response if has_c else None, correction)

    def pointwise(self, values: Floats, c: float, gradient: Floats | None) -> Linearise:
        h, problem = self.lattice.h, self.problem
        # f is known already, and is often the dearest of the data.
        operators = self.equation.with_sources(
            lambda field, _: Field(0, "f") if field.name == "f" else field
        )
        assert isinstance(operators, BellmanEquation)

        def linearise(part: slice, first: Floats, hessian: Floats, exact: bool) -> Pointwise:
            points = self.grid.points[part]
            found, u = [], values[part] + (c if problem.floating else 0)
            for index, (matrix, drift, reaction, _) in enumerate(operators.coefficients(points)):
                scale, f = self.scales[index, part], self.f[index, part]
                matrices, drift, known = self._in_cells(points, packed(matrix), drift, reaction)
                matrices, drift = matrices * (scale / h**2)[:, None], drift * (scale / h)[:, None]
                residual = scale * (reaction * u + known - problem.right_side(f, c))
                residual -= np.einsum("mi,i,im->m", matrices, TWICE_MIXED, hessian) + np.einsum(
                    "mi,im->m", drift, first
                )
                response = scale * (reaction if problem.floating else -problem.right_side_slope(f))
                found.append((residual, matrices, drift, scale * reaction, response))
            if len(found) == 1:
                return Pointwise(*found[0])
            best = (
                np.argmax([self.equation.sense * each[0] for each in found], axis=0),
                np.arange(len(u)),
            )
            return Pointwise(*(np.array(each)[best] for each in zip(*found, strict=True)))

        return linearise

    def verify(self, values: Floats, c: float, progress: Progress, settled: bool) -> System | None:
        if not self.singular:
            return None
        sizes = np.abs(self._corrections(slice(0, self.nodes), values)).max(axis=0)
        rough = rough_nodes(self.arms, sizes, values)
        return self.linearise(values, c, progress) if self._roughen(rough) else None

    def fall_back(self) -> bool:
        return self._roughen(np.ones(self.nodes, bool))

    def state(self) -> dict[str, NDArray[Any]]:
        return super().state() | {"rough": self.rough}

    def load_state(self, state: dict[str, NDArray[Any]]) -> None:
        self._roughen(state["rough"])
        super().load_state(state)

    def _roughen(self, rough: Mask) -> bool:
        """Drop the corrections at these nodes. Tell whether they had any."""
        nodes = np.flatnonzero(rough & self.corrected.any(axis=0))
        self.rough |= rough
        if found := self.team.any(len(nodes)):
            self._build(nodes)
        return found

    def _corrections(self, part: slice, values: Floats) -> Floats:
        if not self.corrected[:, part].any():
            return np.zeros(self.corrected[:, part].shape)
        return self.corrected[:, part] * _residuals(self.corrections, part, values)

    def _correction_matrix(self, control: Integers) -> sparse.csr_array | None:
        if not self.singular:
            return None
        if self._matrix is None or len(self.corrections) > 1:
            chosen = Affine.zeros(self.nodes, SLOTS + self.arms.slots)
            for index, rows in enumerate(self.corrections):
                taken = np.flatnonzero(self.corrected[index] & (control == index))
                chosen.take(taken, rows, taken)
            self._matrix = chosen.matrix(np.arange(self.nodes), len(self.points))
            self._matrix.eliminate_zeros()
        return self._matrix

    def _build(self, nodes: Integers) -> None:
        if len(nodes):
            in_blocks(lambda a, b: self._build_block(nodes[a:b]), len(nodes), self.block)
        self._matrix = None
        self.singular = self.census.any(self.corrected.any(axis=0))
        self.one_sided = not self.singular

    def _build_block(self, nodes: Integers) -> None:
        """Each operator's rows, divided by their size so that they have no units."""
        h, points, every = self.lattice.h, self.grid.points.take(nodes, 0), np.arange(len(nodes))
        for index, (matrix, drift, reaction, f) in enumerate(self.equation.coefficients(points)):
            matrices = packed(matrix)
            trace = np.einsum("mj->m", matrices[:, :3])
            size = trace + h * np.einsum("mj->m", np.abs(drift)) + h * h * reaction
            require(size > 0, points, "A, b and c must not all vanish")
            matrices, drift, known = self._in_cells(points, matrices, drift, reaction)
            rows = self._rows(index, nodes, matrices / size[:, None], drift * (h / size)[:, None])
            rows.diagonal[:] += h * h * reaction / size
            rows.constant[:] += h * h * known / size
            if self.problem.floating:
                self.reactions[index, nodes] = h * h * reaction / size
            self.candidates[index].take(nodes, rows, every)
            self.f[index, nodes], self.scales[index, nodes] = f, h * h / size

    def _in_cells(
        self, points: Floats, matrices: Floats, drift: Floats, reaction: Floats
    ) -> tuple[Floats, Floats, Floats | float]:
        """A and b for differences, and the operator's value on the background."""
        known: Floats | float = 0.0
        if (q := self.problem.background) is not None:
            known = reaction * q(points) - (drift * q.gradient(points)).sum(axis=1)
            known -= self.metric.trace(matrices)
        drift = lifted(drift) / self.lattice.stretch if self.lattice.stretched else lifted(drift)
        return self.metric.in_cells(matrices), drift, known

    def _rows(self, index: int, nodes: Integers, matrices: Floats, drift: Floats) -> Affine:
        """The monotone rows of one operator. Their corrections are put in place."""
        trace = np.einsum("mj->m", matrices[:, :3])
        floor = trace_floor(self.lattice) * trace
        weak = np.flatnonzero(~self.rough[nodes] & is_nearly_singular(matrices))
        weak = weak[_needs_correction(matrices[weak], drift[weak], floor[weak])]
        raised = matrices.copy() if len(weak) else matrices
        raised[weak, :3] += narrow_diffusion(self.lattice.n) * trace[weak, None]
        rows = operator_rows(
            self.arms, nodes, raised, floor, not self.adaptive, drift if drift.any() else None
        )
        self.corrected[index, nodes] = False
        if len(weak):
            skewed = skewed_rows(self.arms, nodes[weak], matrices[weak], drift[weak], lean=True)
            with self._making:
                size = self.nodes, SLOTS + self.arms.slots
                self.corrections = self.corrections or [
                    Affine.zeros(*size) for _ in self.candidates
                ]
            self.corrections[index].put(nodes[weak], skewed.less(rows.part(weak)))
            self.corrected[index, nodes[weak]] = True
        return rows


def _needs_correction(matrices: Floats, drift: Floats, floor: Floats) -> Mask:
    """Not if Selling's row is exact and short, nor if the drift must be differenced upwind."""
    vectors, weights, _ = selling(matrices, floor)
    squares = np.einsum("mai,mai->ma", vectors, vectors)
    added = np.einsum("ma,ma->m", weights, squares) - np.einsum("mj->m", matrices[:, :3])
    good = (squares.max(axis=1, initial=0) <= SHORT) & (added < floor)
    return ~good & (added_diffusion(matrices, drift) == 0)


def _residuals(candidates: list[Affine], part: slice, values: Floats) -> Floats:
    return np.array([rows.part(part).at(values[part], values) for rows in candidates])
