"""Close the small holes of a surface and drop its stray sheets, or refuse it as open.

A hole gets the cap of least area, which is near where the generalised winding number is one half.
"""

from collections import defaultdict

import numpy as np

from hessframe.arrays import Floats, Integers, Mask
from hessframe.checks import format_point
from hessframe.domains.mesh.edges import (
    areas,
    connected_faces,
    edge_keys,
    members,
    number_edges,
    open_edges,
    patches,
)
from hessframe.domains.queries.vectors import dot
from hessframe.errors import InputError

# Caps and stray sheets together may have this fraction of the surface's area. A scan's holes come
# to a percent or two, and a cube that lacks even half of a face to nine.
_MAX_REPAIRED_AREA = 0.08
# A surface is a sheet if its caps have this fraction of its own area, as a hemisphere's cap has.
_MIN_SHEET_CAP_AREA = 0.5
_MAX_FLAT_THICKNESS = 1e-5  # a surface is flat if its thickness is under this part of its length
_LONGEST_RIM = 200  # edges: the search for the least cap is cubic, so a longer rim gets a cone
# The weight of squared edges beside area, which keeps slivers out of a flat cap.
_EDGE_PENALTY = 1e-3


def close_holes(
    vertices: Floats, faces: Integers, two_sided: Mask, name: str
) -> tuple[Floats, Integers, list[str]]:
    """Return the vertices and faces of a closed surface, and a description of each repair.

    Sheets that are `two_sided` are dropped whatever their size.
    """
    given, sizes = faces, areas(vertices[faces])
    stray = _fins(faces, sizes)
    left = np.flatnonzero(~stray)
    caps: list[Integers] = []
    groups = members(connected_faces(faces[left])) if len(left) else []
    for group in (left[group] for group in groups):
        own, known = [], np.unique(edge_keys(faces[group]))
        for rim in _rims(faces[group]):
            if len(rim) <= _LONGEST_RIM:
                own.append(_least_cap(vertices, rim, known))
            else:
                own.append(
                    np.column_stack([rim, np.roll(rim, -1), np.full(len(rim), len(vertices))])
                )
                vertices = np.vstack([vertices, vertices[rim].mean(axis=0)])
        share = _MAX_REPAIRED_AREA if two_sided[group].all() else _MIN_SHEET_CAP_AREA
        if own and areas(vertices[np.vstack(own)]).sum() >= share * sizes[group].sum():
            stray[group] = True
        else:
            caps += own

    cap_sizes = np.array([areas(vertices[cap]).sum() for cap in caps])
    # A wall with no free edge only divides the solid, so it too is dropped whatever its size.
    edges, sharing = number_edges(faces)
    labels = patches(edges, sharing)
    loose = (np.bincount(labels, (sharing[edges] == 1).any(axis=1)) > 0)[labels]
    guessed = cap_sizes.sum() + sizes[stray & loose & ~two_sided].sum()
    if stray.all() or guessed > _MAX_REPAIRED_AREA * sizes[~stray].sum():
        raise InputError(_why_open(vertices, given, name))

    notes = []
    if caps:
        place = format_point(vertices[np.unique(caps[cap_sizes.argmax()])].mean(axis=0))
        what = "a hole at" if len(caps) == 1 else f"{len(caps)} holes, the largest at"
        share = cap_sizes.sum() / sizes[~stray].sum()
        notes.append(f"closed {what} {place}, with {100 * share:.2g}% of the surface's area")
    if stray.any():
        place = format_point(vertices[faces[stray][sizes[stray].argmax()]].mean(axis=0))
        notes.append(
            f"left out {stray.sum()} face{'s' * int(stray.sum() > 1)} of sheets that bound no "
            f"solid, as at {place}"
        )
    return vertices, np.vstack([faces[~stray], *caps]), notes


def _why_open(vertices: Floats, faces: Integers, name: str) -> str:
    counts = np.unique(edge_keys(faces), return_counts=True)[1]
    gaps, counts = open_edges(faces), counts[counts % 2 == 1]
    place = format_point(vertices[gaps[counts.argmin()]].mean(axis=0))
    if counts.min() > 1:
        return (
            f"{name} has walls within it: {counts.min()} faces meet at the edge at {place}, so its "
            "inside is unclear. Remove the inner walls in a mesh editor"
        )
    opening = f"{name} is not closed: the surface is open along {len(gaps)} edges, one at {place}"
    points = vertices[np.unique(faces)]
    extents = np.linalg.svd(points - points.mean(axis=0), compute_uv=False)
    if extents[-1] <= _MAX_FLAT_THICKNESS * extents[0]:
        return f"{opening}. It is a flat sheet, and encloses no volume"
    return (
        f"{opening}. Holes and loose sheets are repaired only up to {_MAX_REPAIRED_AREA:.0%} of "
        "its area: fill or remove them in a mesh editor"
    )


def _fins(faces: Integers, sizes: Floats) -> Mask:
    """Return a mask of the faces in fins and inner walls: patches whose whole rim is open."""
    edges, sharing = number_edges(faces)
    fins = np.zeros(len(faces), dtype=bool)
    if not (sharing[sharing > 2] % 2).any():
        return fins
    labels = patches(edges, sharing)
    groups, branching = members(labels), sharing != 2
    for label in np.argsort(np.bincount(labels, sizes)):
        own = edges[groups[label]].ravel()
        rim = own[branching[own]]
        if len(rim) and (sharing[rim] % 2).all() and sharing[rim].max() > 1:
            fins[groups[label]] = True
            np.subtract.at(sharing, rim, 1)
    return fins


def _rims(faces: Integers) -> list[Integers]:
    """Return the open edges as simple loops, each oriented opposite to its adjacent faces."""
    ends = open_edges(faces)
    if not len(ends):
        return []
    onward = defaultdict(list)
    for a, b in ends.tolist():
        onward[a].append(b)
        onward[b].append(a)
    along = np.unique(faces << 32 | np.roll(faces, -1, axis=1))
    loops = []
    for start in list(onward):
        path = {start: None}  # an ordered set
        while onward[here := next(reversed(path))]:
            there = onward[here].pop()
            onward[there].remove(here)
            if there not in path:
                path[there] = None
                continue
            loop = [there]
            while next(reversed(path)) != there:
                loop.append(path.popitem()[0])
            loops.append(np.array(loop[::-1] if _holds(along, there << 32 | loop[1]) else loop))
    return loops


def _holds(ascending: Integers, keys: Integers) -> Mask:
    return ascending[np.searchsorted(ascending, keys) % len(ascending)] == keys


def _least_cap(vertices: Floats, rim: Integers, known: Integers) -> Integers:
    """Return the triangulation of `rim` with the least area, by dynamic programming.

    It avoids the `known` edges, since a cap along one of those would fold onto the surface.
    """
    count, points = len(rim), vertices[rim]
    # The least cost of the cap between rim[i] and rim[j], and the third corner of its triangle.
    costs, apexes = np.zeros((count, count)), np.zeros((count, count), dtype=np.int64)
    penalty = count * float(np.ptp(points, axis=0).max()) ** 2
    for span in range(2, count):
        i = np.arange(count - span)
        j, between = i + span, i[:, None] + np.arange(1, span)
        corners = points[np.stack(np.broadcast_arrays(i[:, None], between, j[:, None]), axis=-1)]
        trials = areas(corners) + costs[i[:, None], between] + costs[between, j[:, None]]
        chords = points[j] - points[i]
        taken = _holds(known, np.minimum(rim[i], rim[j]) << 32 | np.maximum(rim[i], rim[j]))
        costs[i, j] = trials.min(axis=1) + _EDGE_PENALTY * dot(chords, chords) + penalty * taken
        apexes[i, j] = between[i, trials.argmin(axis=1)]
    triangles, waiting = [], [(0, count - 1)]
    while waiting:
        first, last = waiting.pop()
        if last - first > 1:
            apex = int(apexes[first, last])
            triangles.append((first, apex, last))
            waiting += [(first, apex), (apex, last)]
    return rim[np.array(triangles)]
