"""From vertices and faces as files hold them to a closed surface of triangles, or a refusal.

A surface is closed if every edge belongs to an even number of faces.
"""

from typing import Any

import numpy as np

from hessframe.arrays import Floats, Integers
from hessframe.checks import finite_array, format_point, real_array
from hessframe.domains.vectors import dot, length
from hessframe.errors import InputError

_SEAM = 2e-6  # of the mesh's size: vertices of an open seam that are nearer than this are welded


def closed_surface(vertices: Any, faces: Any, name: str) -> tuple[Floats, Integers]:
    """Triangles with shared vertices, none of them unused."""
    faces = _triangulate(faces)
    if not len(faces):
        raise InputError(f"{name} has no faces, and points alone do not bound a domain")
    vertices = finite_array(vertices, f"the vertices of {name}", (None, 3))
    if faces.min() < 0 or faces.max() >= len(vertices):
        wrong = faces.min() if faces.min() < 0 else faces.max()
        raise InputError(
            f"the faces of {name} must number its {len(vertices)} vertices from 0, but hold {wrong}"
        )
    vertices, same = np.unique(vertices + 0.0, axis=0, return_inverse=True)
    faces = _proper(same.ravel()[faces])
    if len(_open_edges(faces)):
        faces = _proper(_weld_seams(vertices, faces))
    single = faces[np.sort(np.unique(np.sort(faces), axis=0, return_index=True)[1])]
    if not len(_open_edges(single)):  # the file repeats some faces
        faces = single
    gaps = _open_edges(faces)
    if len(gaps):
        raise InputError(
            f"{name} is not closed: the surface is open along {len(gaps)} edges, one of them at "
            f"{format_point(vertices[gaps[0]].mean(axis=0))}. Fill its holes in a mesh editor"
        )
    if not len(faces):
        raise InputError(f"{name} has no faces with any area")
    used, faces = np.unique(faces, return_inverse=True)
    return vertices[used], _unfold(vertices[used], faces.reshape(-1, 3))


def edge_keys(faces: Integers) -> Integers:
    """(m, 3): a number for the edge from each corner to the next, the same from either end."""
    following = np.roll(faces, -1, axis=1)
    return np.minimum(faces, following) << 32 | np.maximum(faces, following)


def components(pairs: Integers, count: int) -> Integers:
    """A label for each of `count` items, shared by those that `pairs` (m, 2) connect."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    links = coo_array((np.ones(len(pairs), dtype=bool), tuple(pairs.T)), shape=(count, count))
    return connected_components(links.tocsr(), directed=False)[1].astype(np.int64)


def _triangulate(faces: Any) -> Integers:
    """Fans, for polygons of any numbers of corners."""
    if isinstance(faces, list | tuple):
        sizes = {np.size(face) for face in faces}
        if len(sizes) > 1:
            groups = ([face for face in faces if np.size(face) == size] for size in sorted(sizes))
            return np.vstack([_triangulate(group) for group in groups])
    table = real_array(faces, "faces")
    if not table.size:
        return np.empty((0, 3), dtype=np.int64)
    if table.ndim != 2 or table.shape[1] < 3:
        raise InputError(f"faces must have shape (m, 3), or more columns, not {table.shape}")
    if not (np.isfinite(table) & (table == np.rint(table))).all():
        raise InputError("faces must hold whole numbers: the indices of vertices")
    fans = [(0, corner, corner + 1) for corner in range(1, table.shape[1] - 1)]
    return table.astype(np.int64)[:, fans].reshape(-1, 3)


def _proper(faces: Integers) -> Integers:
    return faces[(faces != np.roll(faces, 1, axis=1)).all(axis=1)].astype(np.int64)


def _open_edges(faces: Integers) -> Integers:
    keys, counts = np.unique(edge_keys(faces), return_counts=True)
    return np.column_stack(np.divmod(keys[counts % 2 == 1], 1 << 32))


def _weld_seams(vertices: Floats, faces: Integers) -> Integers:
    from scipy.spatial import KDTree

    loose = np.unique(_open_edges(faces))
    reach = _SEAM * np.ptp(vertices[np.unique(faces)], axis=0).max()
    pairs = loose[KDTree(vertices[loose]).query_pairs(reach, output_type="ndarray")]
    labels = components(pairs, len(vertices))
    return np.unique(labels, return_index=True)[1][labels][faces]


def _unfold(vertices: Floats, faces: Integers) -> Integers:
    """Flip each edge whose two faces lie folded flat on each other.

    The fan of a polygon that is not convex has such folds, which reach beyond the polygon.
    """
    faces = faces.copy()
    for _ in range(200):
        keys = edge_keys(faces).ravel()
        order = np.argsort(keys, kind="stable")
        known, first, counts = np.unique(keys[order], return_index=True, return_counts=True)
        one, other = order[first[counts == 2]], order[first[counts == 2] + 1]
        a, b, c = (faces[one // 3, (one + step) % 3] for step in range(3))
        d = faces[other // 3, (other + 2) % 3]
        edge = vertices[b] - vertices[a]
        left, right = (np.cross(edge, vertices[apex] - vertices[a]) for apex in (c, d))
        flat = dot(left, right) > (1 - 1e-9) * length(left) * length(right)
        # Flipping helps if it leaves less area than there was.
        before = length(left) + length(right)
        across = vertices[d] - vertices[c]
        after = sum(length(np.cross(across, vertices[end] - vertices[c])) for end in (a, b))
        slim = np.minimum(length(left), length(right)) == 0
        new = np.minimum(c, d) << 32 | np.maximum(c, d)
        folds = np.flatnonzero(flat & ~slim & (after <= (1 + 1e-9) * before) & (c != d))
        folds = folds[~np.isin(new[folds], known)]
        if not len(folds):
            break
        touched: set[int] = set()
        for fold in folds[np.argsort((after / np.maximum(before, 1e-300))[folds])]:
            pair = {one[fold] // 3, other[fold] // 3}
            if touched.isdisjoint(pair):
                touched |= pair
                faces[one[fold] // 3] = c[fold], a[fold], d[fold]
                faces[other[fold] // 3] = d[fold], b[fold], c[fold]
    return faces
