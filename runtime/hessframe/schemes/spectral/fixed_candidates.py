"""A fixed set of rows that no answer may lose to. It grows dense as the grid is refined.

The other candidates are found from the iterate, and so could all miss a direction in which it is
wrong. The fixed candidates are Selling's rows for the tangents at n/2 random Hessians, or √n in the
plane, as far as their arms are within √n cells. At a node near the boundary, a row whose arm ends
on no node is passed over.
"""

from math import isqrt

import numpy as np

from hessframe.arrays import Floats
from hessframe.schemes.spectral.kept import ROUNDING, Selection
from hessframe.schemes.spectral.screening import screen
from hessframe.schemes.spectral.superbase_search import SuperbaseSearch
from hessframe.stencils.selling import make_obtuse
from hessframe.stencils.superbases import standard_bases, vectors_of

# Over √n, and times the variation of u over n², is their margin. It must vanish, but far
# more slowly than a truncation error, by which one of them would always win on a smooth u.
MARGIN = 8


def offer_fixed_candidates(
    search: SuperbaseSearch, values: Floats, level: Floats, variation: float
) -> bool:
    """Try the fixed candidates at every node. Return whether any won."""
    grid, kept, n = search.arms.nodes, search.kept, search.lattice_rows.n
    random, unit, count = np.random.default_rng(0), variation / n**2, n // 2
    count = isqrt(n) if search.metric.planar else count
    hessians = random.standard_cauchy(count) * random.normal(size=(6, count))
    hessians[:3] += random.standard_cauchy(count)
    operators = search.lattice_rows.tangent_at(unit * hessians, random.choice(level, count))[0]
    bases = standard_bases(count)
    weights = make_obtuse(bases, search.metric.in_cells(operators.matrices))
    vectors = vectors_of(bases)
    narrow = np.flatnonzero(np.abs(vectors).max(axis=(1, 2)) <= n**0.5)
    operators, bases, weights = operators.part(narrow), bases[narrow], weights[narrow]

    rows = vectors[narrow], weights, np.column_stack([operators.offset, operators.gain])
    selection = Selection(values, level, MARGIN * unit / n**0.5 + ROUNDING * np.abs(values).max())
    nodes, best = screen(grid, kept, search.arms.reduce.own(np.arange(len(grid))), rows, selection)
    return (
        len(nodes) > 0
        and len(search.try_rows(nodes, bases[best], operators.part(best), selection)) > 0
    )
