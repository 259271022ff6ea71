"""The connectivity of triangular faces (m, 3) through their edges."""

import numpy as np

from hessframe.arrays import Floats, Integers
from hessframe.domains.queries.vectors import length

# Relative to the mesh's size. Files keep six or seven digits, so closer points count as coincident.
SEAM = 2e-6


def edge_keys(faces: Integers) -> Integers:
    """Return a key (m, 3) for the edge from each corner to the next, the same from either end."""
    following = np.roll(faces, -1, axis=1)
    return np.minimum(faces, following) << 32 | np.maximum(faces, following)


def edge_ends(keys: Integers) -> Integers:
    return np.column_stack(np.divmod(keys, 1 << 32))


def number_edges(faces: Integers, groups: Integers | None = None) -> tuple[Integers, Integers]:
    """Return the index (m, 3) of each face's edges, and the number of faces at each edge.

    Faces in different `groups` share no edges.
    """
    keys = edge_keys(faces)
    if groups is not None:
        keys = np.unique(keys, return_inverse=True)[1].reshape(-1, 3) + faces.size * groups[:, None]
    _, edges, sharing = np.unique(keys, return_inverse=True, return_counts=True)
    return edges.reshape(-1, 3), sharing


def open_edges(faces: Integers) -> Integers:
    """Return the ends (k, 2) of the edges that have an odd number of faces."""
    keys, counts = np.unique(edge_keys(faces), return_counts=True)
    return edge_ends(keys[counts % 2 == 1])


def neighbours(edges: Integers, sharing: Integers) -> Integers:
    """Return the two positions (k, 2) in `edges.ravel()` of each edge with exactly two faces."""
    places = np.flatnonzero(sharing[edges.ravel()] == 2)
    return places[np.argsort(edges.ravel()[places])].reshape(-1, 2)


def patches(edges: Integers, sharing: Integers) -> Integers:
    """Return each face's component, with faces connected across edges of exactly two faces."""
    return components(neighbours(edges, sharing) // 3, len(edges))


def connected_faces(faces: Integers, groups: Integers | None = None) -> Integers:
    """Return each face's component, with faces connected across every edge."""
    edges, sharing = number_edges(faces, groups)
    links = np.column_stack([np.repeat(np.arange(len(faces)), 3), len(faces) + edges.ravel()])
    return components(links, len(faces) + len(sharing))[: len(faces)]


def edge_ways(faces: Integers) -> Integers:
    """Return (m, 3) signs: 1 where a face's edge runs towards the higher vertex, and else −1."""
    return np.where(faces < np.roll(faces, -1, axis=1), 1, -1)


def edge_codes(faces: Integers) -> Integers:
    """Return a random code (m, 3) for each edge. Only those of a closed surface cancel by XOR."""
    edges, sharing = number_edges(faces)
    return np.random.default_rng(0).integers(1 << 62, size=len(sharing))[edges]


def rims(faces: Integers, labels: Integers) -> Integers:
    """Return for each label a hash of the boundary of its faces, which is 0 if they are closed."""
    codes = np.zeros(labels.max() + 1, dtype=np.int64)
    np.bitwise_xor.at(codes, labels, np.bitwise_xor.reduce(edge_codes(faces), axis=1))
    return codes


def components(pairs: Integers, count: int) -> Integers:
    """Return the component of each of `count` vertices in the graph with edges `pairs` (m, 2)."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    links = coo_array((np.ones(len(pairs), dtype=bool), tuple(pairs.T)), shape=(count, count))
    return connected_components(links.tocsr(), directed=False)[1].astype(np.int64)


def members(labels: Integers) -> list[Integers]:
    """Return, for each label from zero on, the indices at which it occurs."""
    return np.split(np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels))[:-1])


def area_vectors(corners: Floats) -> Floats:
    first, second, third = np.moveaxis(corners, -2, 0)
    return np.cross(second - first, third - first) / 2


def areas(corners: Floats) -> Floats:
    return length(area_vectors(corners))
