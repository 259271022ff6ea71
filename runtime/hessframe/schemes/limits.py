"""How much diffusion keeps a row narrow, and how large the correction that undoes it may be.

Both vanish as the grid is refined, so the corrected scheme has the limit of the monotone one. On
grids of up to `FINE` cells they are constant, so that they leave the order alone.
"""

import numpy as np

from hessframe.arrays import Floats, Mask
from hessframe.stencils.arms import Arms

FINE = 256  # cells
DIFFUSION = 0.012  # of the trace. With less, Selling's arms reach five cells and more.
BOUND = 12  # times (the variation of u)/n²: a wave of four cells passes, and a jump does not
SPREAD = 2  # cells about a rough node are rough too, or each would take a solve of its own to find
SHEET = 0.1  # times the nodes of a section are a jump, beside which any correction would overshoot


def narrow_diffusion(n: int) -> float:
    return DIFFUSION * min(1, FINE / n)


def rough_nodes(arms: Arms, corrections: Floats, values: Floats) -> Mask:
    """Return the nodes at and near which `corrections` to the residual are too large to keep."""
    n, count = arms.nodes.lattice.n, len(corrections)
    variation = arms.variation(values)
    bound = BOUND * min(1, FINE / n) ** 0.5 * variation / n**2 + 1e-12 * arms.reduce.largest(
        arms.reduce.own(values)
    )
    rough = arms.reduce.only(~(np.abs(corrections) <= bound))
    if arms.reduce.count(rough) > SHEET * n ** (arms.metric.dimension - 1):
        return np.ones(count, bool)
    for _ in range(SPREAD):
        near = arms.neighbours.table[rough]
        rough[near[(near >= 0) & (near < count)]] = True
    return rough
