"""Cut polygons into triangles.

Readers cut a polygon as a fan. If it is not convex, the fan folds over itself and reaches beyond
it. Such a fan is put together again, and cut by clipping ears.
"""

from itertools import pairwise
from typing import Any

import numpy as np

from hessframe.arrays import Floats, Integers
from hessframe.checks import real_array
from hessframe.domains.queries.vectors import dot, length, unit
from hessframe.errors import InputError

# The cosine of an angle within which two triangles may be of one polygon.
_MIN_COPLANAR_COSINE = 0.999


def fans(faces: Any) -> Integers:
    """Return the fan triangulation (m, 3) of each polygon about its first corner, in order."""
    if isinstance(faces, list | tuple):
        sizes = {np.size(face) for face in faces}
        if len(sizes) > 1:
            if min(sizes) < 3:
                raise InputError(f"faces must have three corners or more, not {min(sizes)}")
            faces = [(face[0], *edge) for face in faces for edge in pairwise(face[1:])]
    table = real_array(faces, "faces")
    if not table.size:
        return np.empty((0, 3), dtype=np.int64)
    if table.ndim != 2 or table.shape[1] < 3:
        raise InputError(f"faces must have shape (m, 3), or more columns, not {table.shape}")
    if not (np.isfinite(table) & (table == np.rint(table))).all():
        raise InputError("faces must hold whole numbers: the indices of vertices")
    cuts = [(0, corner, corner + 1) for corner in range(1, table.shape[1] - 1)]
    return table.astype(np.int64)[:, cuts].reshape(-1, 3)


def strip_triangles(strip: Any) -> Integers:
    """Return the consistently oriented triangles of a strip. An index of −1 starts a new strip."""
    strip = np.asarray(strip, dtype=np.int64)
    places = np.arange(len(strip))
    since_start = places - np.maximum.accumulate(np.where(strip == -1, places + 1, 0))
    triangles = np.column_stack([strip[:-2], strip[1:-1], strip[2:]])
    backwards = since_start[:-2] % 2 == 1
    triangles[backwards] = triangles[backwards, ::-1]
    return triangles[(triangles != -1).all(axis=1)]


def unfold(vertices: Floats, faces: Integers) -> Integers:
    """Return `faces`, with each fan that folds over itself triangulated by ear clipping."""
    first, second = (vertices[faces[:, corner]] - vertices[faces[:, 0]] for corner in (1, 2))
    across = np.cross(first, second)
    wide = length(across) > 1e-5 * length(first) * length(second)
    # A triangle without area takes the normal of the one before it.
    source = np.maximum.accumulate(np.where(wide, np.arange(len(faces)), 0))
    cosines = dot(unit(across[source[1:]]), unit(across[source[:-1]]))
    joined = (faces[1:, 0] == faces[:-1, 0]) & (faces[1:, 1] == faces[:-1, 2])
    joined &= faces[1:, 2] != faces[:-1, 1]  # the back of a two-sided face is no fold
    fan = np.cumsum(np.r_[0, ~joined])
    comparable = joined & (fan[source[:-1]] == fan[1:])
    fan = np.cumsum(np.r_[0, ~joined | (comparable & (np.abs(cosines) < _MIN_COPLANAR_COSINE))])

    faces = faces.copy()
    for folded in np.unique(fan[1:][comparable & (cosines <= -_MIN_COPLANAR_COSINE)]):
        run = slice(*np.searchsorted(fan, [folded, folded + 1]))
        outline = np.r_[faces[run][0, :2], faces[run, 2]]
        faces[run] = outline[_clip_ears(vertices[outline], unit(across[run].sum(axis=0)))]
    return faces


def _clip_ears(points: Floats, normal: Floats) -> Integers:
    """Return a triangulation of the polygon `points`, which runs anticlockwise about `normal`."""
    left, triangles = np.arange(len(points)), []
    slack = 1e-9 * np.ptp(points, axis=0).max() ** 2
    while len(left) > 3:
        ears = np.column_stack([np.roll(left, 1), left, np.roll(left, -1)])
        ear = next(
            (i for i, ear in enumerate(ears) if _is_ear(points[ear], points[left], normal, slack)),
            0,
        )
        triangles.append(ears[ear])
        left = np.delete(left, ear)
    return np.array([*triangles, left])


def _is_ear(corners: Floats, points: Floats, normal: Floats, slack: float) -> bool:
    """Return whether the triangle is anticlockwise and holds none of `points` but its corners."""
    inwards = np.cross(normal, np.roll(corners, -1, axis=0) - corners)
    offsets = points[:, None] - corners
    held = (dot(offsets, inwards) >= -slack).all(axis=1) & (length(offsets) > 0).all(axis=1)
    return bool((corners[2] - corners[0]) @ inwards[0] > slack and not held.any())
