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
from hessframe.schemes.scheme import Rows, System
from hessframe.schemes.source import Level
from hessframe.stencils.arms import Arms
from hessframe.stencils.drift import peclet_numbers
from hessframe.stencils.stencil import Affine, Stencil
from hessframe.threads import in_blocks, shared

BLOCK = 24_000
FREE_STEPS = 5  # after these the diffusion may only grow, so that Newton's method settles
MARGIN = 1.05
MOST_SHEDDINGS = 2
PECLET = 1.0  # the diffusion sets in here, and is whole at twice this


class LowerOrder:
    def __init__(self, arms: Arms, upwind: bool) -> None:
        self.arms = arms
        self.viscosity = np.zeros((len(arms.nodes), 3))
        self.matrices = np.zeros((len(arms.nodes), 6))  # the equation's own diffusion
        self.sheddings, self._stale = np.array(0), np.zeros(self.viscosity.shape, bool)
        self._wider: Affine | None = None  # reused, since fresh memory is slow
        self.upwind = np.array(upwind)

    def add(self, system: System, values: Floats, level: Level, gain: Floats, steps: int) -> System:
        rows = system.rows
        diagonal = rows.diagonal.copy()
        if level.by_values is not None:
            diagonal += gain * np.maximum(level.by_values, 0)
        if level.by_gradient is None:
            return replace(system, rows=rows._replace(diagonal=diagonal))

        count, slots = rows.columns.shape
        if self._wider is None:
            self._wider = Affine.zeros(count, slots + 6)
        columns, weights, *_ = self._wider
        residual, by_gradient = system.residual.copy(), level.by_gradient

        def add_block(start: int, stop: int) -> None:
            part, nodes = slice(start, stop), np.arange(start, stop)
            drift = (by_gradient[:, part] * gain[part] / self.arms.nodes.lattice.h).T.copy()
            viscosity = self._viscosity(part, drift, steps)
            axes = np.tile(np.eye(3, dtype=np.int32), (len(nodes), 1, 1))
            if viscosity.any():
                viscous = self.arms.rows(nodes, Stencil(axes, viscosity, np.zeros_like(viscosity)))
                residual[part] += viscous.at(values[part], values)
            added = self.arms.rows(nodes, Stencil(axes, viscosity, -drift))
            columns[part, :slots], columns[part, slots:] = rows.columns[part], added.columns
            weights[part, :slots], weights[part, slots:] = rows.weights[part], added.weights
            diagonal[part] += added.diagonal

        in_blocks(add_block, count, shared(count, BLOCK))
        return replace(system, rows=Rows(columns, weights, diagonal), residual=residual)

    def memory(self) -> dict[str, NDArray[Any]]:
        return {name: getattr(self, name) for name in ("viscosity", "upwind", "sheddings")}

    def shed(self) -> bool:
        """Drop diffusion that only earlier iterates needed, if there is much. Tell if there was."""
        if self.sheddings >= MOST_SHEDDINGS or not self._stale.any():
            return False
        self.viscosity[self._stale] = 0
        self.sheddings += 1
        return True

    def _viscosity(self, part: slice, drift: Floats, steps: int) -> Floats:
        needed = np.abs(drift) / 2
        if not self.upwind:
            peclet = peclet_numbers(self.matrices[part], drift)
            needed *= np.clip(peclet / PECLET - 1, 0, 1)[:, None]
        held = self.viscosity[part]
        stale = held < needed
        if steps < FREE_STEPS:
            stale |= held > 1.5 * needed
        np.copyto(held, MARGIN * needed, where=stale)
        self._stale[part] = held > 2 * needed + (0.1 if self.sheddings else 1e-3)
        return held
