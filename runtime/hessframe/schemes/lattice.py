"""What the monotone and adaptive schemes share, whatever the form of the equation.

The unknowns are the nodes, then the ghosts. A subclass chooses the rows of the nodes, multiplied by
h² so that lengths count in cells. This class adds the ghosts' rows and the obstacles.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hessframe.arrays import Floats, Integers
from hessframe.errors import InputError
from hessframe.grid.prolongation import prolong
from hessframe.machine.threads import in_blocks, shared
from hessframe.problem import Problem
from hessframe.schemes.boundary_rows import BoundaryRows
from hessframe.schemes.obstacles import hold_between
from hessframe.stencils.arms import Arms
from hessframe.stencils.hessian import centred_stencil, differences, hessian_from
from hessframe.stencils.selling import packed
from hessframe.system import START, Affine, Outcome, Progress, Rows, System

BLOCK = 16_000


class Pointwise(NamedTuple):
    """A residual at given derivatives, in the scale of the rows, and its own derivatives."""

    residual: Floats
    matrices: Floats  # (m, 6): by −D²u in cells
    drift: Floats | None = None  # (m, 3): by −∇u
    reaction: Floats | float = 0.0  # by u
    response: Floats | None = None  # by c


# Of some nodes, their gradients (3, m) and Hessians (6, m) in cells, and whether to differentiate.
Linearise = Callable[[slice, Floats, Floats, bool], Pointwise]


class LatticeScheme(ABC):
    """A `PolicyScheme`."""

    one_sided = True
    singular = False  # whether u is known to be so, which takes more memory
    balanced = False  # whether a balance of the fluxes has set the constant part of u
    order = 2  # 4 once the values have been corrected
    start: Floats | None = None  # values that are better than a coarser grid's

    def __init__(self, problem: Problem, arms: Arms, adaptive: bool) -> None:
        self.problem, self.arms, self.adaptive = problem, arms, adaptive
        self.grid, self.lattice, self.metric = arms.nodes, arms.nodes.lattice, arms.metric
        self.nodes, self.cells, self.points = len(self.grid), self.grid.cells, self.grid.points
        self.census, self.team, self.has_ghosts = arms.census, arms.census.team, arms.has_ghosts
        self.boundary: BoundaryRows | None = None
        self.constant = 0.0  # of u, where the problem is floating
        if len(self.arms.ghosts):
            self.boundary = BoundaryRows(self.arms, adaptive, problem.flux_samples)
            self.cells = self.boundary.oblique.cells
            ghosts = problem.domain._wrapped(self.lattice.points(self.cells[self.nodes :]))
            self.points = np.concatenate([self.grid.points, ghosts])
        self.boundary_fixes_constant = self.arms.has_given or self.team.any(
            self.boundary is not None and self.boundary.fixes_constant
        )
        self.block = shared(self.nodes, BLOCK)
        self.obstacles = problem.equation.obstacles(self.grid.points)
        self.anchor = self._anchor_row()
        if self.obstacles is not None:
            if self.anchor is not None:
                self._release(self.anchor[0], *self.obstacles)
            lower, upper = (problem.unknown(self.grid.points, each) for each in self.obstacles)
            self.obstacles = lower, upper
        self._all_rows: Rows | None = None
        self.control: Integers | None = None

    @property
    def first_order(self) -> bool:
        """Whether upwind diffusion acts on so many nodes that it sets the error."""
        return False

    @abstractmethod
    def choose(self, values: Floats, c: float, progress: Progress) -> System:
        """The best rows of the nodes. A correction has a row for every unknown."""

    @abstractmethod
    def pointwise(self, values: Floats, c: float, gradient: Floats | None) -> Linearise:
        """The equation itself, without any stencil. `gradient` is given if f depends on it."""

    def linearise(self, values: Floats, c: float, progress: Progress = START) -> System:
        self.constant = c if self.problem.floating else 0.0
        return self.complete(self.choose(values, c, progress), values)

    def verify(self, values: Floats, c: float, progress: Progress, settled: bool) -> System | None:
        return None

    def fall_back(self) -> bool:
        return False

    def next_c(self, c: float, change: float) -> float:
        return c + change

    def complete(
        self, system: System, values: Floats, boundary: BoundaryRows | None = None
    ) -> System:
        """With the ghosts' rows, which are the scheme's own unless others are given."""
        if self.boundary is not None:
            system = self._with_ghosts(system, boundary or self.boundary, values)
        elif self.problem.floating and system.response is None:  # the ghosts are another rank's
            system = replace(system, response=np.zeros(len(values)))
        system = hold_between(system, values, self.obstacles)
        if self.boundary_fixes_constant or self.problem.up_to_constant:
            return system
        # Obstacles that touch nowhere, for one, leave u free to move by a constant for a step.
        excess = system.rows.diagonal - np.einsum("ij->i", system.rows.weights)
        return replace(system, singular=not self.census.any(excess >= 1e-12 * system.rows.diagonal))

    def extend(self, values: Floats) -> Floats:
        """Values for all unknowns from those at the nodes."""
        if self.boundary is None:
            return values
        return np.concatenate([values, self.boundary.extrapolate(values)])

    def start_for(self, finer: "LatticeScheme", values: Floats) -> Floats:
        """The solution `values`, carried to the unknowns of a finer grid."""
        taylor = np.empty((self.nodes, 10))

        def expand(start: int, stop: int) -> None:
            first, second = differences(self.arms.neighbours, np.arange(start, stop), values)
            taylor[start:stop] = np.vstack([values[start:stop], first, hessian_from(second)]).T

        in_blocks(expand, self.nodes, self.block)
        points, given = finer.arms.given_points()
        points = self.problem.domain._wrapped(points)
        start = prolong(self.grid, taylor, finer.points)
        finer.arms.absorb(start, given - prolong(self.grid, taylor, points))
        return start

    def outcome(self, values: Floats) -> Outcome:
        parts = [
            (self.grid.points, values[: self.nodes]),
            self.arms.given_points(),
            self.arms.edge_points(),
        ]
        if self.boundary is not None:
            parts.append(self.boundary.trace(values, self.order))
        points, found = map(np.concatenate, zip(*parts, strict=True))
        points[self.nodes :] = self.problem.domain._wrapped(points[self.nodes :])
        return Outcome(points, self.problem.solution(points, found), self.nodes, self.control)

    def state(self) -> dict[str, NDArray[Any]]:
        if self.boundary is None or self.boundary.target is None:
            return {}
        arrays = (array for rows in self.boundary.chosen for array in rows)
        return {f"boundary_{index}": array for index, array in enumerate(arrays)}

    def load_state(self, state: dict[str, NDArray[Any]]) -> None:
        for name, array in self.state().items():
            array[...] = state[name]

    def _with_ghosts(self, system: System, boundary: BoundaryRows, values: Floats) -> System:
        residual = boundary.linearise(values)
        corrections = [
            each for each in (system.correction, boundary.correction()) if each is not None
        ]
        response = None if system.response is None else np.pad(system.response, (0, len(residual)))
        if self.problem.floating:
            residual += self.constant * boundary.absorption
            response = np.zeros(len(values)) if response is None else response
            response[self.nodes :] = boundary.absorption
        return System(
            self._stacked(system.rows, boundary.chosen.monotone.rows),
            np.concatenate([system.residual, residual]),
            response,
            sum(corrections[1:], corrections[0]) if corrections else None,
        )

    def _stacked(self, inner: Rows, outer: Rows) -> Rows:
        """The nodes' rows above the ghosts'. The arrays are reused, since fresh memory is slow."""
        slots = inner.columns.shape[1]
        if self._all_rows is None or self._all_rows.columns.shape[1] != slots:
            self._all_rows = Affine.zeros(len(self.points), slots).rows
        rows, used = self._all_rows, (slice(self.nodes, None), slice(outer.columns.shape[1]))

        def copy(start: int, stop: int) -> None:
            for whole, part in zip(rows, inner, strict=True):
                whole[start:stop] = part[start:stop]

        in_blocks(copy, self.nodes, self.block)
        rows.columns[used], rows.weights[used], rows.diagonal[self.nodes :] = outer
        return rows

    def _anchor_row(self) -> tuple[Integers, Affine] | None:
        """u(anchor), by Taylor's formula at the nearest node, where that is the equation for c."""
        if self.problem.anchor is None or self.problem.up_to_constant:
            return None
        anchor = self.problem.anchor[None]
        offsets = self.lattice.shortest(self.lattice.coordinates(anchor) - self.grid.cells)
        gaps = np.einsum("mi,mi->m", offsets, offsets)
        gaps[~self.lattice.owns(self.grid.cells)] = np.inf
        node = gaps.argmin(keepdims=True)
        if np.argmin(self.team.gather(gaps.min())) != self.team.rank:
            return node[:0], Affine.zeros(0, 0)
        squares = packed(offsets[node, :, None] * offsets[node, None, :])
        row = self.arms.rows(node, centred_stencil(-squares / 2, -offsets[node]))
        constant = self.problem.solution(anchor, row.constant)
        return node, row._replace(diagonal=row.diagonal + 1, constant=constant)

    def _release(self, node: Integers, lower: Floats, upper: Floats) -> None:
        """Let the anchor's node pass the obstacles on the way, or c would have no hold on it."""
        if not ((lower[node] < 0) & (upper[node] > 0)).all():
            raise InputError(
                "anchor must lie where the obstacles leave room for u = 0, which fixes c"
            )
        lower[node], upper[node] = -np.inf, np.inf
