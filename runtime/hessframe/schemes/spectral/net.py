"""A fixed set of rows that no answer may lose to. It grows dense as the grid is refined.

The other candidates are found from the iterate, and so could all miss a direction in which it is
wrong. The net has Selling's rows for the tangents at n/2 random Hessians, or √n in the plane, as
far as their arms are within √n cells. At a node near the boundary, a row whose arm ends on no node
is passed over.
"""

from math import isqrt

import numpy as np

from hessframe.arrays import Floats
from hessframe.schemes.spectral.kept import ROUNDING, Contest
from hessframe.schemes.spectral.screening import screen
from hessframe.schemes.spectral.walk import Walk
from hessframe.stencils.superbases import make_obtuse, standard_bases, vectors_of

# Over √n, and times the variation of u over n², is the margin of the net. It must vanish, but far
# more slowly than a truncation error, by which some row of the net would always win on a smooth u.
MARGIN = 8


def offer_net(walk: Walk, values: Floats, level: Floats, variation: float) -> bool:
    """Tell whether any node took a row of the net."""
    grid, kept, n = walk.arms.nodes, walk.kept, walk.lattice_rows.n
    random, unit, count = np.random.default_rng(0), variation / n**2, n // 2
    count = isqrt(n) if walk.metric.planar else count
    hessians = random.standard_cauchy(count) * random.normal(size=(6, count))
    hessians[:3] += random.standard_cauchy(count)
    operators = walk.lattice_rows.tangent_at(unit * hessians, random.choice(level, count))[0]
    bases = standard_bases(count)
    weights = make_obtuse(bases, walk.metric.in_cells(operators.matrices))
    vectors = vectors_of(bases)
    narrow = np.flatnonzero(np.abs(vectors).max(axis=(1, 2)) <= n**0.5)
    operators, bases, weights = operators.part(narrow), bases[narrow], weights[narrow]

    rows = vectors[narrow], weights, np.column_stack([operators.offset, operators.gain])
    contest = Contest(values, level, MARGIN * unit / n**0.5 + ROUNDING * np.abs(values).max())
    nodes, best = screen(grid, kept, walk.arms.census.own(np.arange(len(grid))), rows, contest)
    return len(nodes) > 0 and len(walk.offer(nodes, bases[best], operators.part(best), contest)) > 0
