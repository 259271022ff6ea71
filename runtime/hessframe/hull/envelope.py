"""The greatest convex function below Dirichlet data and an obstacle, both known at samples.

The samples are the nodes, the boundary points on the lattice's lines, and points on the edges and
corners of the boundary. The domain must be convex. It is never below the true envelope.
"""

import numpy as np

from hessframe.arrays import Floats, Integers
from hessframe.domains import Domain
from hessframe.errors import ConvergenceError
from hessframe.hull.outline import outline_samples
from hessframe.hull.solid import TIE_BREAK, SolidHull
from hessframe.hull.triangulation import lower_hull
from hessframe.machine.threads import in_blocks
from hessframe.stencils.arms import Arms
from hessframe.stencils.hessian import differences

BLOCK = 40_000
BEYOND = 2  # cells: points this far outside are projected onto the boundary, to find its edges
FAR = 10  # one in so many lies as many diameters away instead, which finds the corners
EDGE = 0.99  # on an edge, the normals from outside and from inside have a smaller cosine
# A point of the data is sharp if the mean about it exceeds it by UNUSUAL times the median excess.
AROUND = np.array([(1, 1, 1), (1, -1, -1), (-1, 1, -1), (-1, -1, 1)]) / 3**0.5
RADII = 0.6 ** np.arange(1, 9)  # in cells, of one round after another
UNUSUAL = 10
SHARPEST = 0.02  # of the boundary's points are refined in a round, at most


def sampled_envelope(arms: Arms, upper: Floats) -> Floats:
    """Return the envelope at the nodes. `upper` is the obstacle there, or +inf."""
    nodes = arms.nodes
    with np.errstate(invalid="ignore"):
        slopes, second = differences(arms.neighbours, np.arange(len(nodes)), upper)
    # A sample that is not below the chord of two others is no corner of the hull. The diagonal
    # arms' ends on the boundary are no samples.
    ends = arms.neighbours.table[arms.grid.beside_dirichlet, 6:].reshape(-1, 6, 2)
    rim = np.s_[3:, arms.grid.beside_dirichlet]
    second[rim] = np.where(ends.min(axis=2).T < 0, np.inf, second[rim])
    if arms.metric.planar:
        second[2] = np.inf
    sampled = np.flatnonzero(np.isfinite(upper) & ~(second <= 0).any(axis=0))
    del second
    points, heights = _boundary_samples(arms)
    others = np.column_stack([nodes.lattice.coordinates(points), heights])
    values = _hull(arms, upper, slopes, sampled, others)
    # A facet that leaves a rank's slab ends on the boundary, or on the rim of the contact set. So
    # the ranks tell each other of their rims, until those stand still.
    reduce, told = arms.reduce, np.zeros(len(nodes), bool)
    while reduce.size > 1:
        free, table = np.append(values < upper, True), arms.neighbours.table
        new = reduce.only(~free[:-1] & ~told & free[table.clip(-1)].any(axis=1))
        told |= new
        rims = reduce.joined(np.column_stack([nodes.cells[new] + nodes.lattice.corner, upper[new]]))
        if not len(rims):
            break
        rims[:, :3] -= nodes.lattice.corner
        planes = rims[:, 0]
        others = np.vstack([others, rims[(planes < 2) | (planes > nodes.lattice.shape[0] - 3)]])
        values = _hull(arms, upper, slopes, sampled, others)
    return values


def _hull(arms: Arms, upper: Floats, slopes: Floats, sampled: Integers, others: Floats) -> Floats:
    """Return the lower hull, at the nodes, of `upper` at the nodes `sampled` and of `others`.

    Each row of `others` is a place in cells, and a height.
    """
    nodes = arms.nodes
    if arms.metric.planar:
        inner = np.column_stack([nodes.cells[sampled, :2], upper[sampled]])
        samples = np.vstack([inner, others[:, [0, 1, 3]]])
        return np.minimum(lower_hull(samples, 1.0 * nodes.cells[:, :2]), upper)
    middle = nodes.cells.sum(axis=0) / max(len(nodes), 1)
    places = np.vstack([nodes.cells[sampled], others[:, :3]]) - middle
    hull = SolidHull(places, np.concatenate([upper[sampled], others[:, 3]]))
    own = np.full(len(nodes), -1)
    own[sampled] = np.arange(len(sampled))

    def evaluate(start: int, stop: int) -> Floats:
        part = slice(start, stop)
        before: Integers = arms.neighbours.table[part, [5, 3, 1]] - start
        before[before >= np.arange(stop - start)[:, None]] = -1  # as at the end of a slab
        return hull.at(nodes.cells[part] - middle, own[part], slopes[:, part].T, before)

    values = np.concatenate(in_blocks(evaluate, len(nodes), BLOCK))
    if np.isnan(values).any():
        raise ConvergenceError("rounding kept the hull of the data from being found. Try another n")
    return np.minimum(values, upper)


def _boundary_samples(arms: Arms) -> tuple[Floats, Floats]:
    points, values = map(arms.reduce.joined, arms.dirichlet_points(owned=True))
    domain, h, n = arms.grid.domain, arms.nodes.lattice.h, arms.nodes.lattice.n
    more = on_edges(domain, points, h)
    if arms.metric.planar:
        samples = outline_samples(domain, lambda x: arms.boundary.sample(x).g, points, values, n)
        points, values = samples[:, :2], samples[:, 2]
    else:
        more = np.vstack([more, _at_tips(arms, points, values, h)])
    if not len(more):
        return points, values
    more = np.unique(more, axis=0)
    return np.vstack([points, more]), np.append(values, arms.boundary.sample(more).g)


def on_edges(domain: Domain, points: Floats, h: float) -> Floats:
    """Return points on the boundary's edges and corners, which the lattice's lines miss.

    Concave data hold u down at those alone.
    """
    aside = np.random.default_rng(0).normal(size=points.shape)
    outside = points + BEYOND * h * (domain.normal(points) + aside)
    outside[::FAR] += FAR * np.ptp(points, axis=0).max() * aside[::FAR]
    feet, normals = domain.nearest(outside)
    within = domain.nearest(feet - h / 100 * normals)[1]
    return feet[np.einsum("mi,mi->m", normals, within) < EDGE]


def _at_tips(arms: Arms, points: Floats, values: Floats, h: float) -> Floats:
    """Return points close to the tips and valleys of the data. To miss one would cost O(h)."""
    most, usual = int(SHARPEST * len(points)) + 1, None
    for radius in h * RADII:
        around = (points[:, None] + radius * AROUND).reshape(-1, 3)
        around = arms.grid.domain.nearest(around)[0]
        heights = arms.boundary.sample(around).g.reshape(-1, len(AROUND))
        dips = heights.mean(axis=1) - values
        if usual is None:
            usual = UNUSUAL * np.median(np.abs(dips)) + TIE_BREAK * np.ptp(values)
        sharp = np.argsort(-dips)[: min(most, np.count_nonzero(dips > usual * (radius / h) ** 2))]
        tips = points[sharp]
        if not len(tips):
            break
        points = around.reshape(-1, len(AROUND), 3)[sharp].reshape(-1, 3)
        values = heights[sharp].ravel()
    return tips
