"""Whether a domain is convex, and a convex domain about one that is not."""

from itertools import product

import numpy as np

from hessframe.arrays import Floats
from hessframe.domains.box import Box
from hessframe.domains.domain import Domain
from hessframe.domains.mesh import Mesh
from hessframe.domains.polygon import Polygon
from hessframe.domains.polytope import Polytope
from hessframe.domains.queries.vectors import dot, spread_directions
from hessframe.domains.shape import Shape

_MOST_FACES = 300


def is_convex(domain: Domain) -> bool:
    """Return whether `domain` is known to be convex, or is so at thousands of boundary samples."""
    return domain.convex or (not domain._periodic and domain._samples.convex)


def lie_on_their_hull(points: Floats, slack: float) -> bool:
    """Return whether none of `points` lies deeper than `slack` within their convex hull."""
    from scipy.spatial import ConvexHull

    points = points - points.mean(axis=0)
    hull = ConvexHull(points)
    planes, others = np.unique(hull.equations, axis=0), np.delete(points, hull.vertices, axis=0)
    parts = np.array_split(others, len(others) * len(planes) // 2**22 + 1)
    return all(
        ((part @ planes[:, :-1].T + planes[:, -1]).max(axis=1) > -slack).all() for part in parts
    )


def convex_hull(domain: Domain) -> Domain:
    """Return `domain` if it is convex, or else a box or a polytope that encloses it closely."""
    from scipy.spatial import ConvexHull, HalfspaceIntersection

    if domain._periodic:
        return Box(*domain.bounds, "".join("xyz"[axis] for axis in domain._periodic))
    if is_convex(domain):
        return domain
    if isinstance(domain, Polygon):
        return Polytope(domain.vertices)
    lower, upper = domain.bounds
    corners = np.array(list(product(*zip(lower, upper, strict=True))))
    if (domain.distance(corners) <= 1e-6 * (upper - lower).min()).all():
        return Box(lower, upper)

    # Scale by the bounding box, so that an elongated domain is fitted as well as a round one.
    middle, half = (lower + upper) / 2, (upper - lower) / 2
    points = domain.vertices if isinstance(domain, Mesh) else domain._samples.points
    hull = ConvexHull((points - middle) / half)
    normals = _face_normals(hull.equations[:, :-1], hull.points[hull.simplices])
    offsets = _heights(domain, normals / half) - normals @ (middle / half)
    inner = hull.points[hull.vertices].mean(axis=0)
    meeting = HalfspaceIntersection(np.column_stack([normals, -offsets]), inner)
    return Polytope(middle + half * meeting.intersections)


def _heights(domain: Domain, directions: Floats) -> Floats:
    """Return an upper bound on `domain.support`, which is slow where it needs a full search."""
    if isinstance(domain, Mesh | Shape):
        return domain.support(directions)
    lower, upper = domain.bounds
    found = dot(domain._samples.extremes(directions, trials=48, precision=2e-4), directions)
    margin = 3e-3 * np.abs(directions) @ (upper - lower)
    return np.minimum(found + margin, Box(lower, upper).support(directions))


def _face_normals(normals: Floats, corners: Floats) -> Floats:
    """Return the normals of the box and of the hull's largest faces, and evenly spread others."""
    edges, axes = corners[:, 1:] - corners[:, :1], np.eye(normals.shape[1])
    areas, chosen = np.linalg.det(edges @ edges.transpose(0, 2, 1)), np.vstack([-axes, axes])
    around = spread_directions(_MOST_FACES - 100, len(axes))
    for normal in [*normals[np.argsort(-areas)[:60]], *around]:
        if (chosen @ normal).max() < np.cos(0.02):
            chosen = np.vstack([chosen, normal])
    return chosen
