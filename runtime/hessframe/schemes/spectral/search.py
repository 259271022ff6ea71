"""The best frame of V_k at a node, by trying all of them, with arms cut at the boundary.

Nodes are taken in fixed batches. A kernel forms the second differences along every direction, the
equation's φ is applied to all of them at once, and a second kernel ranks the frames.
"""

import numpy as np

from hessframe.arrays import Floats, Integers
from hessframe.equations.forms import SpectralEquation, Tangent
from hessframe.grid.narrow import SLOTS
from hessframe.grid.padding import Padding
from hessframe.machine.compiler import kernel
from hessframe.schemes.bellman import trace_floor
from hessframe.schemes.spectral.ranking import best_frames
from hessframe.stencils.arms import Arms
from hessframe.stencils.cut_rows import CutRows
from hessframe.stencils.cuts import Cuts, CutTable
from hessframe.stencils.hessian import differences
from hessframe.stencils.operator import operator_rows
from hessframe.stencils.selling import squares_of
from hessframe.stencils.stencil import Stencil
from hessframe.tables import Tables

BATCH = 96  # nodes, whose differences along all directions stay in the cache


class FrameSearch:
    def __init__(self, arms: Arms, equation: SpectralEquation, tables: Tables, width: int) -> None:
        self.arms, self.equation = arms, equation
        directions = tables.directions(width)
        frames = tables.frame_indices(width)
        dimension, level = arms.metric.dimension, directions[:, 2] == 0
        if dimension == 2:  # the plane's frames are those that hold its normal
            frames = frames[level[frames].sum(axis=1) == 2]
            frames = frames[level[frames]]
        if equation.single:
            frames = np.flatnonzero(level | (dimension == 3)).repeat(dimension)
        # Only directions in some frame are needed. The short ones come first, since they fit most.
        used = np.unique(frames)
        used = used[np.argsort((directions[used].astype(int) ** 2).sum(axis=1), kind="stable")]
        renumbered = np.zeros(len(directions), np.int32)
        renumbered[used] = np.arange(len(used))
        self.frames = renumbered[frames].reshape(-1, dimension)
        self.vectors = directions[used].astype(np.int32)
        matrices, self.squares = arms.metric.directions(self.vectors)
        self._background = np.zeros(len(used)) + arms.metric.trace(matrices)
        self._narrow = SLOTS[tuple(self.vectors[: dimension**2].T + 1)] // 2

        padding = Padding(arms.nodes, width)
        self.places, self.offsets = padding.places, padding.offsets(self.vectors)
        self.spread = padding.spread
        self.cuts = CutTable(arms, self.vectors)

    def best_rows(
        self,
        starts: Integers,
        values: Floats,
        spread: Floats,
        level: Floats,
    ) -> tuple[Integers, CutRows, Tangent]:
        """Return the nodes of the batches from `starts`, and each best frame's row and tangent."""
        batches = [np.arange(start, min(start + BATCH, len(self.places))) for start in starts]
        found = (self.best(batch, values, spread) for batch in batches)
        frames, d = map(np.concatenate, zip(*found, strict=True))
        nodes = np.concatenate(batches)
        tangent = self.equation.tangent(np.ascontiguousarray(d.T), level[nodes])
        weights = np.ascontiguousarray(tangent.weights.T)
        if self.arms.nodes.lattice.stretched:
            return nodes, self._square_rows(nodes, frames, tangent), tangent
        tangent.offset[:] -= np.einsum("mj,mj->m", weights, self._background[frames])
        stencil = Stencil(
            self.vectors[frames], weights / self.squares[frames], np.zeros_like(weights)
        )
        return nodes, self.arms.rows(nodes, stencil).widened(self.arms.grid.slots), tangent

    def _square_rows(self, nodes: Integers, frames: Integers, tangent: Tangent) -> CutRows:
        """Return Selling's rows for the orthogonal `frames`, which a stretched lattice shears."""
        metric = self.arms.metric
        matrices = np.einsum("jm,mje->me", tangent.weights, squares_of(self.vectors)[0][frames])
        tangent.offset[:] -= metric.trace(matrices)
        floor = np.full(len(nodes), trace_floor(metric.lattice))
        return operator_rows(self.arms, nodes, metric.in_cells(matrices), floor, monotone=True)

    def best(self, nodes: Integers, values: Floats, spread: Floats) -> tuple[Integers, Floats]:
        """Return the directions of each node's best frame, and u_νν along them."""
        scales = 1 / (self.squares * self.arms.nodes.lattice.h**2)
        cuts = self.cuts.of(nodes)
        d = _second_differences(spread, self.places[nodes], self.offsets, scales, cuts)
        narrow = differences(self.arms.neighbours, nodes, values)[1][self._narrow]
        d[: len(narrow)] = narrow * scales[: len(narrow), None]
        if self._background.any():
            d += self._background[:, None]
        frames = self.frames[best_frames(self._terms(d), self.frames, self.equation.product)[0]]
        return frames, d[frames, np.arange(len(nodes))[:, None]]

    def _terms(self, d: Floats) -> Floats:
        with np.errstate(all="ignore"):
            terms = self.equation.phi(d)
        if terms is not d:
            terms = _keep_gaps(
                np.ascontiguousarray(terms, np.float64), d, float(self.equation.sense)
            )
        return terms if terms is not d or self.equation.sense > 0 else -d


@kernel
def _second_differences(
    spread: Floats, places: Integers, offsets: Integers, scales: Floats, known: Cuts
) -> Floats:
    """Return u_νν (directions, nodes) for a batch: first as if no arm were cut, then mended."""
    arms, length, value = known
    count = len(places)
    d = np.empty((len(offsets), count), np.float64)
    runs = np.empty(count + 1, np.int64)  # of consecutive places, along which the loop vectorises
    lines = 0
    for i in range(count + 1):
        if i == 0 or i == count or places[i] != places[i - 1] + 1:
            runs[lines] = i
            lines += 1
    cut, one, cuts = np.uint64(0), np.uint64(1), np.uint64(len(arms))
    for direction in range(len(offsets)):
        offset, scale = offsets[direction], scales[direction]
        for line in range(lines - 1):
            shift = places[runs[line]] - runs[line]
            middle = np.uint64(shift)
            forward, backward = np.uint64(shift + offset), np.uint64(shift - offset)
            for j in range(np.uint64(runs[line]), np.uint64(runs[line + 1])):
                here = spread[j + middle]
                rise, fall = spread[j + forward] - here, here - spread[j + backward]
                d[direction, j] = (rise - fall) * scale
        while cut < cuts and arms[cut] < 2 * (direction + 1) * count:
            arm = arms[cut] & ~1
            node = np.uint32((arm >> 1) - direction * count)
            p, ahead = 1.0, spread[np.uint64(places[node] + offset)]
            q, behind = 1.0, spread[np.uint64(places[node] - offset)]
            if arms[cut] == arm:
                p, ahead = length[cut], value[cut]
                cut += one
            if cut < cuts and arms[cut] == arm + 1:
                q, behind = length[cut], value[cut]
                cut += one
            here = spread[np.uint64(places[node])]
            bend = (ahead - here) * q + (behind - here) * p
            d[direction, node] = 2 * scale * bend / (p * q * (p + q))
    return d


@kernel
def _keep_gaps(terms: Floats, d: Floats, sense: float) -> Floats:
    """Return sense·terms, with NaN where d is. Where φ is infinite, d itself decides the rank."""
    ranked = np.empty(d.shape, np.float64)
    for direction in range(d.shape[0]):
        for i in range(d.shape[1]):
            term, slope = sense * terms[direction, i], sense * d[direction, i]
            finite = term if term > -np.inf else -1e200 * (1e-30 + abs(slope))
            ranked[direction, i] = finite + 0 * slope
    return ranked
