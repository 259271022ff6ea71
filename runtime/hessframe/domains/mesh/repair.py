"""From vertices and faces as files hold them to a closed surface of triangles, or a refusal.

A surface is closed if every edge belongs to an even number of faces. Faces keep their order and
their orientation, which tell parts apart, and a repaired surface needs no second repair.
"""

from itertools import pairwise
from typing import Any

import numpy as np

from hessframe.arrays import Floats, Integers, Mask
from hessframe.checks import finite_array, format_point
from hessframe.domains.mesh.edges import (
    SEAM,
    area_vectors,
    components,
    connected_faces,
    edge_keys,
    number_edges,
    open_edges,
    patches,
    rims,
)
from hessframe.domains.mesh.holes import close_holes
from hessframe.domains.mesh.polygons import fans, unfold
from hessframe.domains.queries.vectors import dot, length
from hessframe.errors import InputError, warn_of_accuracy


def closed_surface(vertices: Any, faces: Any, name: str) -> tuple[Floats, Integers]:
    """Return the vertices and triangles of the repaired surface, with no vertex unused."""
    faces = fans(faces)
    if not len(faces):
        raise InputError(f"{name} has no faces, and points alone do not bound a domain")
    vertices = finite_array(vertices, f"the vertices of {name}", (None, 3))
    if faces.min() < 0 or faces.max() >= len(vertices):
        wrong = faces.min() if faces.min() < 0 else faces.max()
        raise InputError(
            f"the faces of {name} must number its {len(vertices)} vertices from 0, but hold {wrong}"
        )
    reach = SEAM * np.ptp(vertices[np.unique(faces)], axis=0).max()
    faces = unfold(vertices, faces)
    vertices, same = np.unique(vertices + 0.0, axis=0, return_inverse=True)
    faces = _proper(same.ravel()[faces])
    if not len(faces):
        raise InputError(f"{name} has no faces with any area")

    repairs = []
    if (number_edges(faces)[1] != 2).any():
        faces = _weld_seams(vertices, faces, reach)
        kept, two_sided = _without_repeats(vertices, faces, reach)
        faces, two_sided = faces[kept], two_sided[kept]
        if two_sided.any():  # each side closed the other, which hid the open seams
            faces = _weld_seams(vertices, faces, reach, keep_all=True)
            proper = _are_proper(faces)
            faces, two_sided = faces[proper], two_sided[proper]
        faces, sources, junctions = _split_at_junctions(vertices, faces, reach)
        if len(junctions):
            repairs.append(
                f"closed {len(junctions)} T-junction{'s' * (len(junctions) > 1)}, where a vertex "
                f"lies on an edge, as at {format_point(vertices[junctions[0]])}"
            )
        if not len(faces):
            raise InputError(f"{name} has no faces with any area")
        if len(open_edges(faces)):
            vertices, faces, notes = close_holes(vertices, faces, two_sided[sources], name)
            repairs += notes
    if repairs:
        warn_of_accuracy(
            f"{name} is not closed, and was repaired: {'; '.join(repairs)}. "
            "If that is not the solid you mean, repair it in a mesh editor"
        )
    used, faces = np.unique(faces, return_inverse=True)
    return vertices[used], faces.reshape(-1, 3)


def _are_proper(faces: Integers) -> Mask:
    return (faces != np.roll(faces, 1, axis=1)).all(axis=1)


def _proper(faces: Integers) -> Integers:
    return faces[_are_proper(faces)].astype(np.int64)


def _weld_seams(
    vertices: Floats, faces: Integers, reach: float, keep_all: bool = False
) -> Integers:
    """Return `faces` with the vertices of open edges merged where they lie within `reach`."""
    from scipy.spatial import KDTree

    loose = np.unique(open_edges(faces))
    if not len(loose):
        return faces
    pairs = loose[KDTree(vertices[loose]).query_pairs(reach, output_type="ndarray")]
    labels = components(pairs, len(vertices))
    welded = np.unique(labels, return_index=True)[1][labels][faces]
    return welded if keep_all else _proper(welded)


def _without_repeats(vertices: Floats, faces: Integers, reach: float) -> tuple[Mask, Mask]:
    """Return masks of the faces to keep, and of the surfaces whose every face has a back or copy.

    Parts that touch may each own a copy of a face, so copies are dropped only if that opens no more
    edges.
    """
    if not len(faces):
        return np.zeros(0, dtype=bool), np.zeros(0, dtype=bool)
    groups = connected_faces(faces)
    ranks, copies = _copies(np.unique(np.sort(faces), axis=0, return_inverse=True)[1].ravel())

    # The back of a flat polygon may be cut into other triangles than its front.
    labels = patches(*number_edges(faces))
    codes, normals = rims(faces, labels), area_vectors(vertices[faces])
    largest = np.lexsort((-length(normals), labels))
    largest = largest[np.unique(labels[largest], return_index=True)[1]][labels]
    heights = dot(vertices[faces] - vertices[faces[largest, :1]], normals[largest, None])
    bent = np.abs(heights).max(axis=1) > reach * length(normals[largest])
    flat = (np.bincount(labels, bent) == 0) & (codes != 0)
    patch_ranks, patch_copies = _copies(np.where(flat, codes, -1 - np.arange(len(codes))))
    alone = copies == 1
    ranks[alone], copies[alone] = patch_ranks[labels[alone]], patch_copies[labels[alone]]

    two_sided = (np.bincount(groups, copies % 2) == 0)[groups]
    halved, single = ~two_sided | (2 * ranks < copies), ranks == 0

    def openings(kept: Mask) -> Floats:
        edges, sharing = number_edges(faces[kept])
        shares = (sharing % 2 / sharing)[edges].sum(axis=1)
        return np.rint(np.bincount(groups[kept], shares, minlength=groups.max() + 1))

    return np.where((openings(single) <= openings(halved))[groups], single, halved), two_sided


def _copies(keys: Integers) -> tuple[Integers, Integers]:
    """Return for each key how many equal ones precede it, and how many there are in all."""
    _, kinds, counts = np.unique(keys, return_inverse=True, return_counts=True)
    places = np.argsort(np.argsort(kinds, kind="stable"))
    return places - (np.cumsum(counts) - counts)[kinds], counts[kinds]


def _split_at_junctions(
    vertices: Floats, faces: Integers, reach: float
) -> tuple[Integers, Integers, Integers]:
    """Split each open edge at the ends of other open edges that lie on it.

    Returns the new faces, the face that each came from, and the vertices of the junctions.
    """
    stops = _vertices_on_open_edges(vertices, faces, reach)
    if not stops:
        return faces, np.arange(len(faces)), np.empty(0, dtype=np.int64)

    def split(face: list[int], edges: int) -> list[list[int]]:
        """Split the first `edges` edges of `face`."""
        if not edges:
            return [face]
        a, b, apex = face[edges - 1 :] + face[: edges - 1]
        between = stops.get((a, b)) or stops.get((b, a), [])[::-1]
        if not between:
            return split(face, edges - 1)
        if apex in between:
            return [face]  # a sliver that already joins the two sides
        fan = [[apex, start, end] for start, end in pairwise([a, *between, b])]
        # The other two edges of the face are now the first of the fan, and the last.
        return [*split(fan[0], 1), *fan[1:-1], *split([b, apex, between[-1]], 1)]

    touched = np.isin(edge_keys(faces), [a << 32 | b for a, b in stops]).sum(axis=1) > 0
    parts = [split(face, 3) for face in faces[touched].tolist()]
    counts = np.ones(len(faces), dtype=np.int64)
    counts[touched] = list(map(len, parts))
    sources = np.repeat(np.arange(len(faces)), counts)
    faces = faces[sources]
    faces[touched[sources]] = np.vstack(parts)
    proper = _are_proper(faces)
    return faces[proper], sources[proper], np.unique(np.concatenate(list(stops.values())))


def _vertices_on_open_edges(
    vertices: Floats, faces: Integers, reach: float
) -> dict[tuple[int, int], list[int]]:
    """Return the vertices on each open edge that has any, in order from its first end."""
    from scipy.spatial import KDTree

    ends = open_edges(faces)
    if not len(ends):
        return {}
    loose, starts = np.unique(ends), vertices[ends[:, 0]]
    spans = vertices[ends[:, 1]] - starts
    near = KDTree(vertices[loose]).query_ball_point(starts + spans / 2, length(spans) / 2 + reach)
    edges = np.repeat(np.arange(len(ends)), list(map(len, near)))
    points = loose[np.concatenate(near).astype(np.int64)]
    offsets, spans = vertices[points] - starts[edges], spans[edges]
    t = dot(offsets, spans) / dot(spans, spans)
    on = (length(offsets - t[:, None] * spans) <= reach) & (t > 0) & (t < 1)
    on &= (points[:, None] != ends[edges]).all(axis=1)
    stops: dict[tuple[int, int], list[int]] = {}
    for pair in np.flatnonzero(on)[np.argsort(t[on])]:
        stops.setdefault(tuple(ends[edges[pair]].tolist()), []).append(int(points[pair]))
    return stops
