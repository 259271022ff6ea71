"""The part of a spectral equation's rows that comes from a level s(u, ∇u).

∇u is the centred difference. With b = ∂s/∂∇u, a diffusion of |bᵢ|/2 along each axis, in cells,
turns it into the upwind one, which is monotone. The adaptive method spares it where the equation's
own diffusion is much the greater, as it is for a smooth u on a fine grid.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hessframe.arrays import Floats
from hessframe.machine.compiler import kernel
from hessframe.machine.threads import in_blocks, shared
from hessframe.schemes.source import RightSide
from hessframe.stencils.arms import Arms
from hessframe.stencils.drift import peclet_numbers
from hessframe.stencils.hessian import Neighbours
from hessframe.system import Affine, Rows, System

BLOCK = 12_000
FREE_STEPS = 5  # after these the diffusion may hardly fall, so that Newton's method settles
OWN = 1.0  # the trace of a row's own diffusion: any greater excess would replace the equation
MARGIN = 1.05  # more diffusion than is needed, so that it need not grow again at the next step
LOOSE = 1.5  # in the free steps, diffusion is lowered if it is this many times what is needed
# At a solution, diffusion is stale if it is over twice what is needed, plus a share of the row.
# Dropping it costs a further solve, so the second time only a large excess counts.
STALE, STALE_SHARES = 2, (1e-3, 0.1, np.inf)
# If this share of the nodes, over n, needs diffusion, that is a whole layer. u is then first order
# anyway, and the adaptive method drops none.
NEEDY = 0.5
PECLET = 1.0  # the diffusion sets in here, and is whole at twice this


class LowerOrder:
    def __init__(self, arms: Arms, upwind: bool) -> None:
        self.arms = arms
        self.viscosity = np.zeros((len(arms.nodes), 3))
        self.matrices = np.zeros((len(arms.nodes), 6), np.float32)  # the equation's own diffusion
        self.drops, self._stale = np.array(0), np.zeros(self.viscosity.shape, bool)
        self._wider: Affine | None = None  # reused, since fresh memory is slow
        self._needs = np.zeros(len(arms.nodes), bool)
        self.upwind = np.array(upwind)

    def add(
        self, system: System, values: Floats, level: RightSide, gain: Floats, steps: int
    ) -> System:
        rows = system.rows
        diagonal = rows.diagonal.copy()
        if level.by_values is not None:
            diagonal += gain * np.maximum(level.by_values, 0)
        if level.by_gradient is None:
            return replace(system, rows=rows._replace(diagonal=diagonal))

        count, slots = rows.columns.shape
        if self._wider is None:
            self._wider = Affine.zeros(count, slots + 6)
        wider = Rows(self._wider.columns, self._wider.weights, diagonal)
        residual, by_gradient = system.residual.copy(), level.by_gradient

        def add_block(start: int, stop: int) -> None:
            part = slice(start, stop)
            drift = self.arms.nodes.lattice.in_cells((by_gradient[:, part] * gain[part]).T.copy())
            terms = self._viscosity(part, drift, steps), drift
            _add_axial(self.arms.neighbours, start, rows, terms, values, wider, residual)

        in_blocks(add_block, count, shared(count, BLOCK))
        return replace(system, rows=wider, residual=residual)

    def state(self) -> dict[str, NDArray[Any]]:
        return {name: getattr(self, name) for name in ("viscosity", "upwind", "drops")}

    def is_layer(self) -> bool:
        """Return whether a whole layer of nodes needs upwind diffusion."""
        return self.arms.reduce.mean(self._needs) > NEEDY / self.arms.nodes.lattice.n

    def drop_stale(self) -> bool:
        """Drop diffusion that only earlier iterates needed, if there is much. Return whether so."""
        if not self.arms.reduce.anywhere(self._stale.any(axis=1)) or (
            self.is_layer() and not self.upwind
        ):
            return False
        self.viscosity[self._stale] = 0
        self.drops += 1
        return True

    def _viscosity(self, part: slice, drift: Floats, steps: int) -> Floats:
        needed = np.abs(drift) / 2
        if not self.upwind:
            peclet = peclet_numbers(self.matrices[part].astype(float), drift)
            needed *= np.clip(peclet / PECLET - 1, 0, 1)[:, None]
        held, self._needs[part] = self.viscosity[part], np.einsum("mi->m", needed) > 0
        stale = (held < needed) | (held > STALE * needed + OWN)
        if steps < FREE_STEPS:
            stale |= held > LOOSE * needed
        np.copyto(held, MARGIN * needed, where=stale)
        self._stale[part] = held > STALE * needed + STALE_SHARES[self.drops]
        return held


@kernel
def _add_axial(
    neighbours: Neighbours,
    start: int,
    rows: Rows,
    terms: tuple[Floats, Floats],
    u: Floats,
    wider: Rows,
    residual: Floats,
) -> None:
    """From the node `start` on, put `rows` − viscosity·uᵢᵢ + drift·uᵢ in `wider`.

    The level has ∇u already, so only the viscosity enters the residual.
    """
    table, length, value = neighbours
    (viscosity, drift), (columns, weights, diagonal) = terms, wider
    own_columns, own_weights, slots = rows.columns, rows.weights, rows.columns.shape[1]
    for i in range(len(drift)):
        node = np.uint32(start + i)
        for slot in range(slots):
            columns[node, slot], weights[node, slot] = (
                own_columns[node, slot],
                own_weights[node, slot],
            )
        for slot in range(6):
            end, opposite, axis = table[node, slot], table[node, slot ^ 1], slot >> 1
            p, q = 1.0 if end >= 0 else length[~end], 1.0 if opposite >= 0 else length[~opposite]
            scale = 0.5 if end >= 0 and opposite >= 0 else 1 / (p * (p + q))
            diffusion = 2 * viscosity[i, axis] * scale
            weight = diffusion + (2 * (slot & 1) - 1) * q * drift[i, axis] * scale
            columns[node, slots + slot] = max(end, 0)
            weights[node, slots + slot] = weight if end >= 0 else 0.0
            diagonal[node] += weight
            residual[node] += diffusion * (u[node] - (u[end] if end >= 0 else value[~end]))
