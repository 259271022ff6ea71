"""Where the arm from a node along a lattice vector ends.

It ends on another node unless it meets the boundary first, so it never jumps over a hole. On
Dirichlet data it is cut there. On any other boundary a narrow arm runs on to a ghost, an unknown
that obeys the boundary condition, and a wider arm is blocked.
"""

from typing import NamedTuple

import numpy as np

from hessframe.arrays import Floats, Integers, Mask
from hessframe.compiler import kernel
from hessframe.grid.ghosts import Ghosts
from hessframe.grid.nodes import GAP, Nodes
from hessframe.problem import Problem
from hessframe.stencils.drift import added_diffusion, split_drift
from hessframe.stencils.hessian import NARROW, Neighbours, centred_stencil
from hessframe.stencils.selling import dominant, selling
from hessframe.stencils.stencil import BLOCKED, GIVEN, Affine, Ends, Stencil, negated_rows
from hessframe.threads import in_blocks, shared

BLOCK = 70_000
LARGEST_FLOOR = 0.1  # of the trace: beyond it, a dominant diagonal adds less diffusion
SIGNED = np.stack([NARROW, -NARROW], axis=1).reshape(18, 3)
SLOTS = np.full((3, 3, 3), -1, np.int32)  # of each narrow arm in `Neighbours.table`
SLOTS[tuple(SIGNED.T + 1)] = np.arange(18)


class Crossings(NamedTuple):
    """The arms that meet the boundary: which, at what fraction of their length, and on what."""

    which: Integers
    length: Floats
    given: Mask
    value: Floats


class Arms:
    def __init__(self, problem: Problem, nodes: Nodes) -> None:
        self.problem, self.nodes = problem, nodes
        table = np.empty((len(nodes), 18), np.int32)
        blocks = in_blocks(
            lambda *block: self._narrow(table, *block), len(nodes), shared(len(nodes), BLOCK)
        )
        which, length, given, value = map(np.concatenate, zip(*blocks, strict=True))
        self.neighbours = Neighbours(table, length[given], value[given])
        table.put(which[given], ~np.arange(given.sum()))
        self.has_given = bool(given.any())
        owners, slots = np.divmod(which[given], 18)
        axial = np.flatnonzero(slots < 6)
        self._axial = owners[axial], slots[axial], axial
        self.next_to_given = np.flatnonzero(np.bincount(owners))
        owners, slots = np.divmod(which[~given], 18)
        self.ghosts, reached = Ghosts.behind(problem, nodes, owners, SIGNED[slots], length[~given])
        table[owners, slots] = len(nodes) + reached
        # How much of each node's arms lies outside the domain. A short cut arm magnifies errors.
        outside = np.where(given, 1 / length - 1, 1 - length)
        self.exposure = (
            np.bincount(which // 18, outside, len(nodes)) if len(owners) else outside[:0]
        )
        self.slots = 18 if len(owners) else 12  # of the rows that `operator` makes

    def crossings(self, nodes: Integers, vectors: Integers, landed: Mask) -> Crossings:
        """Follow arms through the domain. `landed` tells which would end on a node."""
        origins, steps = self.nodes.points.take(nodes, axis=0), self.nodes.lattice.h * vectors
        length = self.problem.domain.first_exit(origins, steps)
        which = np.flatnonzero(~landed | (length < 1))
        if len(which) < len(length):
            origins, steps, length = origins[which], steps[which], length[which]
        length = np.clip(length, GAP / 100, 1)
        data = self.problem.boundary.sample(origins + length[:, None] * steps)
        return Crossings(which, length, data.given, data.g)

    def ends(self, nodes: Integers, vectors: Integers) -> Ends:
        """Of both arms of `vectors` (m, arms, 3) at `nodes`, as arrays (m, 2·arms)."""
        grid = self.nodes
        *found, doubtful = _follow(
            grid.index,
            grid.cells,
            grid.clearance,
            self.problem.domain.convex,
            *self.neighbours,
            nodes,
            vectors,
        )
        ends = Ends._make(found)
        if len(doubtful):
            row, slot = np.divmod(doubtful, ends.columns.shape[1])
            signed = vectors[row, slot // 2] * (1 - 2 * (slot % 2))[:, None]
            cut = self.crossings(nodes[row], signed, ends.columns[row, slot] >= 0)
            at = row[cut.which], slot[cut.which]
            ends.columns[at] = np.where(cut.given, GIVEN, BLOCKED)
            ends.length[at], ends.value[at] = cut.length, cut.value
        return ends

    def rows(self, nodes: Integers, stencil: Stencil, upwind: bool = False) -> Affine:
        """The rows of minus `stencil`, none of whose arms may be blocked."""
        return negated_rows(stencil, self.ends(nodes, stencil.vectors), upwind)

    def operator(
        self,
        nodes: Integers,
        matrices: Floats,
        floor: Floats,
        monotone: bool,
        drift: Floats | None = None,
    ) -> Affine:
        """The rows of −tr(A D²u) − b·∇u, in cells, for `matrices` (m, 6) and `drift` (m, 3).

        They are monotone, but for one case. Where an arm is blocked the row must be narrow, and
        then either adds diffusion (if `monotone`) or is the centred one.
        """
        if drift is not None:
            matrices = matrices.copy()
            matrices[:, :3] += added_diffusion(matrices, drift)[:, None]
        stencil = selling(matrices, floor)
        if drift is not None:
            stencil = stencil._replace(first=split_drift(stencil.vectors, stencil.second, drift))
        ends = self.ends(nodes, stencil.vectors)
        blocked = np.flatnonzero(ends.columns == BLOCKED) // 12
        rows = negated_rows(stencil, ends, upwind=True).widened(self.slots)
        if len(blocked):
            blocked = np.unique(blocked)
            moving = None if drift is None else drift[blocked]
            rows.put(
                blocked,
                self._narrower(nodes[blocked], matrices[blocked], floor[blocked], monotone, moving),
            )
        return rows

    def given_points(self) -> tuple[Floats, Floats]:
        """Where arms along the axes end on Dirichlet data, and the values there."""
        owners, slots, axial = self._axial
        steps = (
            self.nodes.lattice.h * self.neighbours.length[axial, None] * SIGNED.take(slots, axis=0)
        )
        return self.nodes.points.take(owners, axis=0) + steps, self.neighbours.value[axial]

    def absorb(self, values: Floats, misfit: Floats) -> None:
        """Move each node by its share of the `misfit` at `given_points`, as one Jacobi sweep would.

        Across a very short arm, even a small misfit would swamp the discrete Hessian.
        """
        owners, _, axial = self._axial
        pull = 1 / self.neighbours.length[axial]
        moved = np.bincount(owners, pull * misfit) / (6 + np.bincount(owners, pull - 1))
        values[: len(moved)] += moved

    def _narrower(
        self, nodes: Integers, matrices: Floats, floor: Floats, monotone: bool, drift: Floats | None
    ) -> Affine:
        """In place of rows that have a blocked arm."""
        if not monotone and self.slots == 18:
            return self.rows(nodes, centred_stencil(matrices, drift))
        trace = matrices[:, :3].sum(axis=1)
        if (floor / trace).min() < LARGEST_FLOOR:
            return self.operator(nodes, matrices, np.maximum(4 * floor, 0.01 * trace), True, drift)
        return self.rows(nodes, dominant(matrices, drift), upwind=True).widened(self.slots)

    def _narrow(self, table: Integers, start: int, stop: int) -> Crossings:
        grid = self.nodes
        doubtful = _link(
            grid.index, grid.cells, grid.clearance, self.problem.domain.convex, table, start, stop
        )
        owners, slots = np.divmod(doubtful, 18)
        cut = self.crossings(owners, SIGNED.take(slots, axis=0), table.take(doubtful) >= 0)
        return cut._replace(which=doubtful[cut.which])


@kernel
def _link(
    index: Integers,
    cells: Integers,
    clearance: Floats,
    convex: bool,
    table: Integers,
    start: int,
    stop: int,
) -> Integers:
    """Fill `table` with the nodes next to each, and list the arms that may leave the domain."""
    doubtful = np.empty(18 * (stop - start), np.int64)
    count = 0
    for node in range(start, stop):
        i, j, k = cells[node, 0], cells[node, 1], cells[node, 2]
        for slot in range(18):
            end = index[
                np.uint32(i + SIGNED[slot, 0]),
                np.uint32(j + SIGNED[slot, 1]),
                np.uint32(k + SIGNED[slot, 2]),
            ]
            table[node, slot] = end
            length = 1.0 if slot < 6 else 2**0.5
            if end < 0 or not (convex or clearance[node] + clearance[end] > length):
                doubtful[count] = 18 * node + slot
                count += 1
    return doubtful[:count]


@kernel
def _follow(
    index: Integers,
    cells: Integers,
    clearance: Floats,
    convex: bool,
    table: Integers,
    lengths: Floats,
    values: Floats,
    nodes: Integers,
    vectors: Integers,
) -> tuple[Integers, Floats, Floats, Integers]:
    """The ends of arms that are narrow or surely whole, and a list of the others."""
    shape = (len(nodes), 2 * vectors.shape[1])
    columns, length, value = (
        np.empty(shape, np.int32),
        np.empty(shape, np.float64),
        np.empty(shape, np.float64),
    )
    doubtful = np.empty(columns.size, np.int64)
    count = 0
    (nx, ny, nz), flat = index.shape, index.reshape(-1)
    for row in range(len(nodes)):
        node = np.uint32(nodes[row])
        place, room = (
            (cells[node, 0] * ny + cells[node, 1]) * nz + cells[node, 2],
            max(clearance[node], 1e-3) ** 2,
        )
        for arm in range(vectors.shape[1]):
            x, y, z = vectors[row, arm, 0], vectors[row, arm, 1], vectors[row, arm, 2]
            square = x * x + y * y + z * z
            if square < room:
                offset = (x * ny + y) * nz + z
                columns[row, 2 * arm] = flat[np.uint64(place + offset)]
                columns[row, 2 * arm + 1] = flat[np.uint64(place - offset)]
                continue
            for side in range(2):
                slot = 2 * arm + side
                if square <= 2:
                    end = table[node, np.uint32(SLOTS[x + 1, y + 1, z + 1] ^ side)]
                    if end < 0:
                        length[row, slot], value[row, slot], end = (
                            lengths[~end],
                            values[~end],
                            GIVEN,
                        )
                else:
                    sign = 1 - 2 * side
                    i, j, k = (
                        cells[node, 0] + sign * x,
                        cells[node, 1] + sign * y,
                        cells[node, 2] + sign * z,
                    )
                    end = index[i, j, k] if 0 <= i < nx and 0 <= j < ny and 0 <= k < nz else -1
                    if end < 0 or not (convex or (clearance[node] + clearance[end]) ** 2 > square):
                        doubtful[count] = row * shape[1] + slot
                        count += 1
                columns[row, slot] = end
    return columns, length, value, doubtful[:count]
