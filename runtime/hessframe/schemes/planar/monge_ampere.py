"""The adaptive scheme for Monge–Ampère and λ₁ in the plane: the best of all Selling's rows.

It is monotone, and second order on a smooth u. The rows are those on every superbase whose vectors
have no component over `LONGEST`·√n, and `descent` finds the best without trying them all. Only
those up to `LONGEST_CUT` may have a cut arm.
"""

from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hessframe.arrays import Floats, Integers
from hessframe.equations.convex_envelope import LeastEigenvalue
from hessframe.equations.monge_ampere import MongeAmpere
from hessframe.machine.threads import in_blocks
from hessframe.sampling.data import DiscreteProblem
from hessframe.schemes.lattice import LatticeScheme
from hessframe.schemes.planar.descent import (
    LONGEST_CUT,
    AllArms,
    Found,
    Target,
    WideArms,
    all_superbases,
    best_of_all,
    descend,
    sweep,
)
from hessframe.schemes.spectral.kept import ROUNDING, Selection
from hessframe.schemes.spectral.scheme import SpectralScheme
from hessframe.stencils.differences import BATCH, DirectionalDifferences
from hessframe.stencils.hessian import differences as narrow_differences
from hessframe.stencils.stencil import DIRICHLET, Stencil
from hessframe.system import Progress

LONGEST = 4
# u may leave its data where a row with a cut arm has a 2 √det A under the first number. It may
# under the second too, if the narrow differences break the parallelogram law by the share UNEVEN.
DEGENERATE, DOUBTFUL, UNEVEN = 0.12, 0.3, 0.01
# u is singular if 2 √det A is under the first number at the second share of the nodes.
SLENDER, MANY = 0.43, 0.1
# Policy iteration is slow where u is flat, so between its steps those nodes get sweeps.
FLAT, SWEEPS = 1e-4, 40  # the greatest 2 √det A of such a node, and the sweeps
RESTING = 0.003  # of the greatest change that the last step began with: a smaller one is let be


class PlanarScheme(SpectralScheme):
    def __init__(self, problem: DiscreteProblem) -> None:
        super().__init__(problem, adaptive=True, slots=6)
        self._longest = int(LONGEST * self.lattice.n**0.5)
        none, pairs = np.empty(0, np.int32), np.empty((0, 2))
        self._wide = WideArms(
            np.full(self.nodes, -1, np.int32),
            none,
            none,
            np.empty((0, 3), np.int32),
            pairs.astype(np.int32),
            pairs,
            pairs,
        )
        self._all: DirectionalDifferences | None = None  # made when it is first needed
        self.reset()

    @staticmethod
    def serves(problem: DiscreteProblem) -> bool:
        """Return whether the equation has a closed form on a superbase, and no arm is blocked."""
        grid, equation = problem.grid, problem.data.equation.operator
        # Rows of one arm could close around a period, and then have no solution.
        envelope = isinstance(equation, LeastEigenvalue) and not grid.lattice.periodic
        closed = envelope or isinstance(equation, MongeAmpere)
        return closed and grid.lattice.dimension == 2 and not grid.has_ghosts

    def set_data(self, problem: DiscreteProblem) -> None:
        super().set_data(problem)
        if self._all is not None:
            self._all.cuts.reread()
        wide = self._wide
        entries, sides = np.nonzero(wide.columns == DIRICHLET)
        vectors = wide.vectors[entries] * (1 - 2 * sides[:, None]).astype(np.int32)
        wide.value[entries, sides] = self.arms.values_at(
            wide.nodes[entries].astype(np.int64), vectors, wide.length[entries, sides]
        )

    def reset(self) -> None:
        super().reset()
        self._doubtful = np.zeros(-(-self.nodes // BATCH), bool)  # batches that try all superbases

    def state(self) -> dict[str, NDArray[Any]]:
        return super().state() | {"doubtful": self._doubtful}

    def start_from(self, coarse: LatticeScheme, values: Floats) -> Floats:
        assert isinstance(coarse, SpectralScheme)
        gains = coarse.kept.gain / coarse.kept.square
        self.singular = self.equation.single or coarse.reduce.mean(gains < SLENDER) > MANY
        return super().start_from(coarse, values)

    def offer_rows(self, values: Floats, level: Floats, progress: Progress) -> None:
        self.measure(values, level)
        selection, limits = (
            Selection(values, level, self.negligible(values, progress.tol)),
            self._limits(values),
        )
        nodes: Integers = np.flatnonzero(self.owned)
        target = self._target(level)
        while len(nodes):
            offer = partial(self._offer, nodes, target, selection, limits)
            nodes = self._follow(np.concatenate(in_blocks(offer, len(nodes), self.block)))
        self._mark_doubtful(values)
        self._try_all(target, selection)

    def relax(self, values: Floats, c: float) -> None:
        flat = self.owned & (self.equation.single | (self.kept.gain < FLAT * self.kept.square))
        if not self.reduce.any(len(nodes := np.flatnonzero(flat))):
            return
        level = self.level(values, c).value
        target, limits = self._target(level), self._limits(values)
        kept = self.kept.rows, self.kept.gain * level
        bounds = tuple(np.array(self.obstacles or ((), ()), float))
        least = RESTING * np.abs(self.kept.residual[nodes] / self.kept.rows.diagonal[nodes]).max(
            initial=0
        )
        sweep(self._all_arms, target, nodes, values, kept, bounds, limits, (SWEEPS, least))
        values[:] = self.reduce.refreshed(values)

    @property
    def _all_arms(self) -> AllArms:
        return self.grid.layout, self.arms.neighbours, self._wide

    def _limits(self, values: Floats) -> tuple[int, float]:
        return self._longest, ROUNDING * self.reduce.largest(values)

    def _target(self, level: Floats) -> Target:
        metric, square = self.metric, self.kept.square
        x, y, _ = metric.scales
        known = np.zeros(3)
        if metric.background_hessian is not None:
            known = square * metric.background_hessian[[0, 1, 3]] * (x * x, y * y, x * y)
        squares, none = np.array([x * x, y * y]), np.empty(0)
        if self.equation.single:
            return Target(none, square * level, known, squares)
        return Target(square * x * y * np.maximum(level, 0), none, known, squares)

    def _offer(
        self,
        nodes: Integers,
        target: Target,
        selection: Selection,
        limits: tuple[int, float],
        start: int,
        stop: int,
    ) -> Integers:
        """Give some `nodes` their best rows. Return the arms whose ends must be found first."""
        nodes, kept = nodes[start:stop], self.kept
        bars = kept.residual[nodes] / kept.rows.diagonal[nodes] + selection.margin
        *found, unknown = descend(self._all_arms, target, nodes, selection.values, bars, limits)
        if len(found[0]):
            self._take(Found._make(found), target, selection)
        return unknown

    def _mark_doubtful(self, values: Floats) -> None:
        """Mark the batches in which u may leave its data."""
        kept, nodes = self.kept, np.unique(self.kept.table.ends().rows).astype(np.int64)
        gains = kept.gain[nodes] / kept.square * (not self.equation.single)
        nodes, gains = nodes[gains < DOUBTFUL], gains[gains < DOUBTFUL]
        second = narrow_differences(self.arms.neighbours, nodes, values)[1]
        axes, diagonals = 2 * (second[0] + second[1]), second[3] + second[4]
        uneven = np.abs(axes - diagonals) > UNEVEN * np.abs(axes)
        self._doubtful[nodes[uneven | (gains < DEGENERATE)] // BATCH] = True

    def _try_all(self, target: Target, selection: Selection) -> None:
        """Try all superbases whose arms may be cut, in the doubtful batches."""
        if not len(batches := np.flatnonzero(self._doubtful)):
            return
        vectors, superbases = all_superbases(min(LONGEST_CUT, self._longest))
        self._all = differences = self._all or DirectionalDifferences(self.arms, vectors)
        spread = differences.spread(selection.values)
        known = self.metric.with_background(np.zeros(len(vectors)), vectors)
        squares = vectors[:, :2] ** 2 @ target.squares

        def offer(start: int, stop: int) -> None:
            parts = [
                np.arange(at, min(at + BATCH, self.nodes)) for at in BATCH * batches[start:stop]
            ]
            nodes = np.concatenate(parts)
            second = np.hstack([differences.of(part, selection.values, spread) for part in parts])
            second = np.ascontiguousarray(second.T + known)
            if len(target.shift):
                second -= np.outer(target.shift[nodes], squares)
            roots = target.root[nodes] if len(target.root) else np.zeros(len(nodes))
            best, weights, t = best_of_all(superbases, second, roots)
            some = np.flatnonzero((t > selection.margin) & self.owned[nodes])
            chosen = vectors[superbases[best[some]]] * (weights[some] > 0)[:, :, None]
            self._take(Found(nodes[some], chosen, weights[some]), target, selection, sure=False)

        in_blocks(offer, len(batches), 16)

    def _take(self, found: Found, target: Target, selection: Selection, sure: bool = True) -> None:
        """Give the nodes these rows: if they are not `sure` to win, only where they do."""
        nodes, vectors, weights = found
        x, y = vectors[..., 0].astype(float), vectors[..., 1].astype(float)
        matrices = np.array(
            [np.einsum("ma,ma,ma->m", weights, *v) for v in ((x, x), (y, y), (x, y))]
        )
        trace = target.squares @ matrices[:2]
        weights, matrices = weights / trace[:, None], matrices / trace
        offset = -(target.known * (1, 1, 2) / self.kept.square) @ matrices
        gain = np.ones(len(nodes))
        if not self.equation.single:  # it is 2 √det A
            p, q, r = weights.T
            gain = 2 * np.sqrt(target.squares.prod() * (p * q + q * r + r * p))
        rows = self.arms.rows(nodes, Stencil(vectors, weights, np.zeros(weights.shape)))
        kept, margin = self.kept, np.full(len(nodes), -np.inf)
        if not sure:  # a row wins if it asks for a greater change in u
            falls = kept.residual[nodes] / kept.rows.diagonal[nodes] + selection.margin
            margin = falls * rows.affine.diagonal - kept.residual[nodes]
        kept.try_rows(nodes, rows, offset, gain, selection._replace(margin=margin))

    def _follow(self, unknown: Integers) -> Integers:
        """Find the ends of the arms that each row of `unknown` names. Return their nodes."""
        if not len(unknown):
            return np.empty(0, np.int64)
        nodes, vectors = unknown[:, 0].astype(np.int64), np.ascontiguousarray(unknown[:, 1:])
        first, *arrays = self._wide
        following, first[nodes] = first[nodes], len(arrays[0]) + np.arange(len(nodes))
        new = following, unknown[:, 0], vectors, *self.arms.ends(nodes, vectors[:, None])
        self._wide = WideArms._make([first, *map(np.concatenate, zip(arrays, new, strict=True))])
        return nodes
