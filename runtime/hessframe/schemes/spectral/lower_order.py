"""A level s(u, ∇u), and the terms that it adds to a spectral equation's rows.

The monotone method takes s at the upwind gradient: along each axis, the one-sided difference on the
side that makes s rise with u(x). The adaptive method takes the centred gradient, which is of second
order, but keeps s within the share `EXCESS` of its upwind value. The bound acts only where the
grid does not resolve s, as beside a boundary at which ∇u blows up. Transport has no such bound,
which would lose mass.
"""

from dataclasses import replace

import numpy as np

from hessframe.arrays import Floats, Integers
from hessframe.machine.compiler import kernel
from hessframe.machine.threads import in_blocks, shared
from hessframe.schemes.source import RightSide, Source
from hessframe.stencils.arms import Arms
from hessframe.stencils.hessian import Neighbours, differences
from hessframe.system import Affine, Rows, System

BLOCK = 12_000
EXCESS = 0.25  # the rows stay monotone up to about ½, if D²u is isotropic
# An axis is wholly upwind once that changes s by this share, and so its side changes continuously.
WHOLLY = 0.05
NEEDY = 0.5  # if this share of the nodes, over n, is upwind, that is a whole layer


class LowerOrder:
    def __init__(self, arms: Arms, upwind: bool) -> None:
        self.arms, self.upwind = arms, upwind
        # What the last level took from each centred difference, in second differences.
        self._shifts = np.zeros((len(arms.nodes), 3))
        self._wider: Affine | None = None  # reused, since fresh memory is slow

    def level(self, source: Source, values: Floats, c: float) -> RightSide:
        arms, count = self.arms, len(self._shifts)
        if not source.equation.needs_gradient:
            return source.level(values[:count], c)

        def measure(start: int, stop: int) -> Floats:
            first, second = differences(arms.neighbours, np.arange(start, stop), values)
            return np.array([arms.metric.gradients(first), arms.metric.gradients(second)])

        gradient, bends = np.concatenate(in_blocks(measure, count, shared(count, BLOCK)), axis=2)
        level = source.level(values[:count], c, gradient)
        if arms.boundary.target is not None and not self.upwind:
            return level
        assert level.by_gradient is not None
        changes = level.by_gradient * bends / 2  # about what each axis would take from s
        self._shifts[:], nodes, sides = 0, np.arange(count), np.sign(level.by_gradient)
        if not self.upwind:
            sizes = WHOLLY * np.abs(level.value)
            nodes = np.flatnonzero(np.abs(changes).sum(axis=0) > sizes)
            sides = sides[:, nodes] * np.minimum(np.abs(changes[:, nodes]) / sizes[nodes], 1)
        if not len(nodes):
            return level
        shifts = sides * _arm_lengths(arms.neighbours, nodes, sides) / 2
        upwind = source.part_at(nodes, gradient[:, nodes] - shifts * bends[:, nodes], c)
        excess, room = level.value[nodes] - upwind.value, EXCESS * np.abs(upwind.value)
        factors = 1 + (0 if self.upwind else EXCESS) * np.sign(excess * upwind.value)
        taken = np.flatnonzero(self.upwind | (np.abs(excess) > room))
        for whole, part in zip(level, upwind, strict=True):
            if whole is not None and part is not None:
                whole[..., nodes[taken]] = factors[taken] * part[..., taken]
        self._shifts[nodes[taken], : len(shifts)] = shifts.T[taken]
        return level

    def add(self, system: System, level: RightSide, gain: Floats) -> System:
        """Return `system` with the derivatives of the last `level` in its rows."""
        rows = system.rows
        diagonal = rows.diagonal.copy()
        if level.by_values is not None:
            diagonal += gain * np.maximum(level.by_values, 0)
        if level.by_gradient is None:
            return replace(system, rows=rows._replace(diagonal=diagonal))

        count, slots = rows.columns.shape
        if self._wider is None:
            self._wider = Affine.zeros(count, slots + 6)
        wider, by_gradient = Rows(*self._wider[:2], diagonal), level.by_gradient

        def add_block(start: int, stop: int) -> None:
            part = slice(start, stop)
            drift = self.arms.nodes.lattice.in_cells((by_gradient[:, part] * gain[part]).T.copy())
            _add_axial(self.arms.neighbours, start, rows, drift * self._shifts[part], drift, wider)

        in_blocks(add_block, count, shared(count, BLOCK))
        return replace(system, rows=wider)

    def is_layer(self) -> bool:
        """Return whether the adaptive method has a whole layer of nodes that are upwind."""
        share = self.arms.reduce.mean(np.einsum("mi->m", self._shifts != 0))
        return not self.upwind and share > NEEDY / self.arms.nodes.lattice.n


def _arm_lengths(neighbours: Neighbours, nodes: Integers, sides: Floats) -> Floats:
    """Return the length of the backward arm along each axis, or the forward where `sides` < 0."""
    ends = neighbours.table[nodes, 2 * np.arange(len(sides))[:, None] + (sides > 0)]
    return np.append(neighbours.length, 1.0)[np.where(ends < 0, ~ends, -1)]


@kernel
def _add_axial(
    neighbours: Neighbours, start: int, rows: Rows, viscosity: Floats, drift: Floats, wider: Rows
) -> None:
    """From the node `start` on, put `rows` − viscosity·uᵢᵢ + drift·uᵢ in `wider`."""
    (table, length, _), (columns, weights, diagonal) = neighbours, wider
    own_columns, own_weights, slots = rows.columns, rows.weights, rows.columns.shape[1]
    for i in range(len(drift)):
        node = np.uint32(start + i)
        for slot in range(slots):
            columns[node, slot] = own_columns[node, slot]
            weights[node, slot] = own_weights[node, slot]
        for slot in range(6):
            end, opposite, axis = table[node, slot], table[node, slot ^ 1], slot >> 1
            p, q = 1.0 if end >= 0 else length[~end], 1.0 if opposite >= 0 else length[~opposite]
            scale = 0.5 if end >= 0 and opposite >= 0 else 1 / (p * (p + q))
            weight = (2 * viscosity[i, axis] + (2 * (slot & 1) - 1) * q * drift[i, axis]) * scale
            columns[node, slots + slot] = max(end, 0)
            weights[node, slots + slot] = weight if end >= 0 else 0.0
            diagonal[node] += weight
