"""The rows of −tr(A D²u) − b·∇u, with lengths in cells, for `matrices` (m, 6) and `drift` (m, 3).

They are Selling's, and monotone. But where an arm is blocked the row must be narrower, and then
it either adds diffusion (if `monotone`) or has negative weights.
"""

import numpy as np

from hessframe.arrays import Floats, Integers
from hessframe.stencils.arms import Arms
from hessframe.stencils.boundary.junction import narrow_stencil
from hessframe.stencils.cut_rows import CutRows
from hessframe.stencils.drift import added_diffusion, with_drift
from hessframe.stencils.selling import dominant, selling
from hessframe.stencils.stencil import BLOCKED, Stencil, negated_rows

LARGEST_FLOOR = 0.1  # of the trace: beyond it, a dominant diagonal adds less diffusion


def operator_rows(
    arms: Arms,
    nodes: Integers,
    matrices: Floats,
    floor: Floats,
    monotone: bool,
    drift: Floats | None = None,
) -> CutRows:
    """Return the rows at `nodes`. `floor` bounds the length of their arms, as in `selling`.

    They have the grid's number of slots, or more if the drift needs them.
    """
    stencil = selling(matrices, floor)
    if drift is not None:
        stencil = with_drift(stencil, drift)
    ends = arms.ends(nodes, stencil.vectors)
    blocked = np.flatnonzero(ends.columns == BLOCKED) // ends.columns.shape[1]
    rows = negated_rows(stencil, ends, upwind=True).widened(arms.grid.slots)
    if not len(blocked):
        return rows

    blocked = np.unique(blocked)
    nodes, matrices, floor = nodes[blocked], matrices[blocked], floor[blocked]
    drift, trace = None if drift is None else drift[blocked], matrices[:, :3].sum(axis=1)
    if not monotone and len(arms.grid.ghosts):
        if drift is not None:
            matrices = matrices + added_diffusion(Stencil._make(part[blocked] for part in stencil))
        narrower = arms.rows(nodes, narrow_stencil(arms.neighbours, nodes, matrices, drift))
    elif (floor < LARGEST_FLOOR * trace).any():
        floor = np.maximum(4 * floor, 0.01 * trace)
        narrower = operator_rows(arms, nodes, matrices, floor, True, drift)
    else:
        narrower = arms.rows(nodes, dominant(matrices, drift), upwind=True)
    return rows.widened(narrower.slots).replaced(blocked, narrower.widened(rows.slots))
