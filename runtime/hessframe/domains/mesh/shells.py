"""Sort closed faces into shells, and orient the faces of each shell consistently.

A shell is a closed surface with a winding number of its own. Parts that share an edge must be
separate shells, or their winding numbers would cancel where one of them is written inside out.
"""

import numpy as np

from hessframe.arrays import Floats, Integers, Mask
from hessframe.domains.mesh.edges import (
    area_vectors,
    components,
    connected_faces,
    edge_codes,
    edge_ways,
    neighbours,
    number_edges,
    patches,
    rims,
)
from hessframe.domains.queries.vectors import dot


def find_shells(vertices: Floats, faces: Integers) -> tuple[Integers, Integers, Mask, Integers]:
    """Return the reoriented faces, each face's shell, and each shell's `oriented` and handedness.

    A shell is oriented if its faces could be made consistent. Its handedness is 1 if the given
    faces all look outwards, −1 if all inwards, and otherwise 0.
    """
    edges, sharing = number_edges(faces)
    if sharing.max() == 2:
        labels = patches(edges, sharing)
    else:
        labels = _part_at_shared_edges(faces)
        edges, sharing = number_edges(faces, labels)

    ways = edge_ways(faces)
    turned = _to_turn(neighbours(edges, sharing), ways)
    ways[turned] *= -1
    balance = np.bincount(edges.ravel(), ways.ravel())
    oriented = np.bincount(labels, (balance[edges] != 0).any(axis=1)) == 0

    corners = vertices[faces]
    apexes = corners[np.unique(labels, return_index=True)[1], 0]
    volumes = np.bincount(labels, dot(corners[:, 0] - apexes[labels], area_vectors(corners)))
    as_given = oriented & (np.bincount(labels, turned) == 0)
    handedness = np.where(as_given, np.sign(volumes), 0).astype(np.int64)
    return np.where(turned[:, None], faces[:, ::-1], faces), labels, oriented, handedness


def _part_at_shared_edges(faces: Integers) -> Integers:
    # Files list one part after another, so a part ends wherever the faces so far are closed. If all
    # faces are oriented consistently, each edge must also have been traversed both ways: two copies
    # of a face that overlapping parts share are closed, but are no part.
    codes = edge_codes(faces)
    rim = np.cumsum((codes * edge_ways(faces)).sum(axis=1))
    if rim[-1]:
        rim = np.bitwise_xor.accumulate(np.bitwise_xor.reduce(codes, axis=1))
    runs = np.cumsum(np.r_[0, rim[:-1] == 0])
    # In any order of the faces, a patch that is closed by itself is a part.
    labels = patches(*number_edges(faces, runs))
    closed = (rims(faces, labels) == 0)[labels]
    return connected_faces(faces, np.where(closed, labels, len(faces) + runs))


def _to_turn(pairs: Integers, ways: Integers) -> Mask:
    """Return a mask of the fewest faces to flip so that neighbours have opposite edge `ways`."""
    count, (first, second) = len(ways), pairs.T // 3
    clash = ways.ravel()[pairs[:, 0]] == ways.ravel()[pairs[:, 1]]
    if not clash.any():
        return np.zeros(count, dtype=bool)
    # Item i is the front of face i, and item count + i its back. A patch has two sides.
    links = np.r_[
        np.column_stack([first, second + count * clash]),
        np.column_stack([first + count, second + count * ~clash]),
    ]
    front, back = components(links, 2 * count).reshape(2, -1)
    votes = np.bincount(front, minlength=2 * count)
    return (votes[front] < votes[back]) | ((votes[front] == votes[back]) & (front > back))
