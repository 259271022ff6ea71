"""How faces (m, 3) hang together by their edges."""

import numpy as np

from hessframe.arrays import Floats, Integers
from hessframe.domains.queries.vectors import length

# Of the mesh's size. Files keep six or seven digits, so what is nearer than this was meant to meet.
SEAM = 2e-6


def edge_keys(faces: Integers) -> Integers:
    """(m, 3): a number for the edge from each corner to the next, the same from either end."""
    following = np.roll(faces, -1, axis=1)
    return np.minimum(faces, following) << 32 | np.maximum(faces, following)


def edge_ends(keys: Integers) -> Integers:
    return np.column_stack(np.divmod(keys, 1 << 32))


def number_edges(faces: Integers, groups: Integers | None = None) -> tuple[Integers, Integers]:
    """The number (m, 3) of each edge, and how many faces each has. `groups` share no edges."""
    keys = edge_keys(faces)
    if groups is not None:
        keys = np.unique(keys, return_inverse=True)[1].reshape(-1, 3) + faces.size * groups[:, None]
    _, edges, sharing = np.unique(keys, return_inverse=True, return_counts=True)
    return edges.reshape(-1, 3), sharing


def open_edges(faces: Integers) -> Integers:
    """The ends (k, 2) of the edges that have an odd number of faces."""
    keys, counts = np.unique(edge_keys(faces), return_counts=True)
    return edge_ends(keys[counts % 2 == 1])


def neighbours(edges: Integers, sharing: Integers) -> Integers:
    """(k, 2): the two places in `edges.ravel()` of each edge that has just two faces."""
    places = np.flatnonzero(sharing[edges.ravel()] == 2)
    return places[np.argsort(edges.ravel()[places])].reshape(-1, 2)


def patches(edges: Integers, sharing: Integers) -> Integers:
    """A label for each face, shared across the edges that have just two faces."""
    return components(neighbours(edges, sharing) // 3, len(edges))


def connected_faces(faces: Integers, groups: Integers | None = None) -> Integers:
    """A label for each face, shared across every edge."""
    edges, sharing = number_edges(faces, groups)
    links = np.column_stack([np.repeat(np.arange(len(faces)), 3), len(faces) + edges.ravel()])
    return components(links, len(faces) + len(sharing))[: len(faces)]


def edge_ways(faces: Integers) -> Integers:
    """(m, 3): 1 where a face runs along its edge towards the higher vertex, and otherwise −1."""
    return np.where(faces < np.roll(faces, -1, axis=1), 1, -1)


def edge_codes(faces: Integers) -> Integers:
    """(m, 3): a random number for each edge. Those of closed faces cancel, and others do not."""
    edges, sharing = number_edges(faces)
    return np.random.default_rng(0).integers(1 << 62, size=len(sharing))[edges]


def rims(faces: Integers, labels: Integers) -> Integers:
    """For each label, a number that names the rim of its faces, and is zero if they are closed."""
    codes = np.zeros(labels.max() + 1, dtype=np.int64)
    np.bitwise_xor.at(codes, labels, np.bitwise_xor.reduce(edge_codes(faces), axis=1))
    return codes


def components(pairs: Integers, count: int) -> Integers:
    """A label for each of `count` items, shared by those that `pairs` (m, 2) connect."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    links = coo_array((np.ones(len(pairs), dtype=bool), tuple(pairs.T)), shape=(count, count))
    return connected_components(links.tocsr(), directed=False)[1].astype(np.int64)


def members(labels: Integers) -> list[Integers]:
    """The places of each label, from zero on."""
    return np.split(np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels))[:-1])


def area_vectors(corners: Floats) -> Floats:
    first, second, third = np.moveaxis(corners, -2, 0)
    return np.cross(second - first, third - first) / 2


def areas(corners: Floats) -> Floats:
    return length(area_vectors(corners))
