"""The part of a spectral equation's rows that comes from a level s(u, ∇u).

∇u is the centred difference. With b = ∂s/∂∇u, a diffusion of |bᵢ|/2 along each axis, in cells, turns
that into the upwind one. The monotone method adds all of it, and the adaptive method only what the
equation's own diffusion lacks. It never shrinks by a little, so that Newton's method settles.
"""

from dataclasses import replace

import numpy as np

from hessframe.arrays import Floats
from hessframe.schemes.scheme import Rows, System
from hessframe.schemes.source import Level
from hessframe.stencils.arms import Arms
from hessframe.stencils.stencil import Stencil
from hessframe.threads import in_blocks

BLOCK = 8192


def add_lower_order(
    system: System,
    arms: Arms,
    values: Floats,
    level: Level,
    gain: Floats,
    diffusion: Floats | None,
    viscosity: Floats,
) -> System:
    """`viscosity` (m, 3) is the diffusion added so far, and is updated in place."""
    rows = system.rows
    diagonal = rows.diagonal.copy()
    if level.by_values is not None:
        diagonal += gain * np.maximum(level.by_values, 0)
    if level.by_gradient is None:
        return replace(system, rows=rows._replace(diagonal=diagonal))

    count, slots = rows.columns.shape
    columns, weights = np.empty((count, slots + 6), np.int32), np.empty((count, slots + 6))
    residual, by_gradient = system.residual.copy(), level.by_gradient

    def add(start: int, stop: int) -> None:
        part, nodes = slice(start, stop), np.arange(start, stop)
        drift = np.ascontiguousarray((by_gradient[:, part] * (gain[part] / arms.nodes.lattice.h)).T)
        needed = np.abs(drift) / 2
        if diffusion is not None:
            needed = np.maximum(needed - diffusion[part, None], 0)
        held = viscosity[part]
        np.copyto(
            held, 1.2 * needed, where=(held < needed) | (held > 2 * needed + 1e-4 * (needed > 0))
        )
        axes = np.tile(np.eye(3, dtype=np.int32), (len(nodes), 1, 1))
        if held.any():
            viscous = arms.rows(nodes, Stencil(axes, held, np.zeros_like(held)))
            residual[part] += viscous.at(values[part], values)
        added = arms.rows(nodes, Stencil(axes, held, -drift))
        columns[part, :slots], columns[part, slots:] = rows.columns[part], added.columns
        weights[part, :slots], weights[part, slots:] = rows.weights[part], added.weights
        diagonal[part] += added.diagonal

    in_blocks(add, count, BLOCK)
    return replace(system, rows=Rows(columns, weights, diagonal), residual=residual)
