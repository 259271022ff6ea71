"""The equation with differences of high order, as a `System` with the scheme's own rows."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from hessframe.arrays import Floats, Mask
from hessframe.machine.threads import in_blocks
from hessframe.schemes.lattice import LatticeScheme
from hessframe.stencils.boundary.junction import junction_shifts
from hessframe.stencils.hessian import hessian_from, narrow_weights
from hessframe.stencils.high_order import high_order_rows
from hessframe.system import Affine, System


def high_order_system(
    scheme: LatticeScheme,
    base: System,
    values: Floats,
    c: float,
    count: int,
    kept: Mask | None = None,
    exact: bool = False,
) -> System:
    """Return the nodes' system with `count` points on each line. `base` is the scheme's own.

    The nodes `kept` have their row of `base`. If `exact`, the correction makes the rows of the
    others the true derivative.
    """
    neighbours, nodes, rows = scheme.arms.neighbours, scheme.nodes, base.rows
    gradient, junctions = None, scheme.grid.junctions
    if scheme.data.equation.operator.needs_gradient:
        parts = in_blocks(
            lambda a, b: scheme.arms.high_order(slice(a, b), values, count)[0],
            nodes,
            scheme.block,
        )
        gradient = np.hstack(parts)
    linearise, residual = scheme.pointwise(values, c, gradient), np.empty(nodes)
    by_c = None if base.d_residual_dc is None else base.d_residual_dc.copy()

    def work(start: int, stop: int) -> Affine | None:
        part = slice(start, stop)
        first, second = scheme.arms.high_order(part, values, count)
        meeting = junctions[(junctions >= start) & (junctions < stop)] - start
        seen = second[:, meeting]
        local = linearise(part, first, hessian_from(second), exact or len(meeting) > 0)
        if len(meeting):
            shifts = junction_shifts(neighbours, start + meeting, local.matrices[meeting])
            local.residual[meeting] -= np.einsum("ma,am->m", shifts, seen)
        own = np.zeros(stop - start, bool) if kept is None else kept[part]
        residual[part] = np.where(own, base.residual[part], local.residual)
        if not exact:
            return None
        if by_c is not None and local.by_c is not None:
            by_c[part] = np.where(own, by_c[part], local.by_c)
        weights = narrow_weights(local.matrices, local.drift)
        if len(meeting):
            weights[0][meeting] += shifts
        true = high_order_rows(neighbours, part, *weights)
        true.diagonal[:] += local.reaction
        change = true.less(Affine(*rows, residual).part(part))
        change.weights[own], change.diagonal[own] = 0, 0
        return change

    changes = in_blocks(work, nodes, scheme.block)
    if not exact:
        return replace(base, residual=residual)
    correction = Affine.joined(filter(None, changes)).matrix(np.arange(nodes), len(values))
    if base.correction is not None and kept is not None and kept.any():
        correction += (
            sparse.diags_array(np.pad(kept, (0, len(values) - nodes)) * 1.0) @ base.correction
        )
    return System(rows, residual, by_c, correction, version=base.version)
