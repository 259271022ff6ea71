"""Which shells are cavities.

A shell that lies strictly within a part is a cavity, and one within a cavity is a part again,
however their faces are oriented. But a shell within a part may also touch that part, or meet a
larger shell. Then its handedness decides: it is a cavity if it is inside out, and else a buried
part.
"""

import numpy as np

from hessframe.arrays import Floats, Integers
from hessframe.checks import format_point
from hessframe.domains.mesh.edges import members
from hessframe.domains.mesh.pieces import Pieces
from hessframe.domains.queries.triangle_cuts import FLUSH
from hessframe.domains.queries.triangle_queries import Shells
from hessframe.domains.queries.triangles import Triangles
from hessframe.errors import warn_of_accuracy


def cavity_owners(
    given: Triangles, shells: Shells, handedness: Integers, pieces: Pieces, name: str
) -> Integers:
    """Return for each shell the shell in which it is a cavity, or itself if it is no cavity."""
    owners = np.arange(len(handedness))
    if len(owners) == 1:
        return owners
    meets: list[dict[int, int]] = [{} for _ in owners]  # the closest contact with each other shell
    contacts = np.column_stack([shells.of_face[pieces.met[:, :2]], pieces.met[:, 2]])
    for first, second, how in np.unique(contacts, axis=0).tolist():
        if first != second:
            meets[first][second] = meets[second][first] = max(how, meets[first].get(second, 0))

    faces = members(shells.of_face)
    lower = np.array([given.corners[own].min(axis=(0, 1)) for own in faces])
    upper = np.array([given.corners[own].max(axis=(0, 1)) for own in faces])
    order = np.argsort(-(upper - lower).prod(axis=1), kind="stable")  # containers come first
    ranks = np.argsort(order)
    around = _containers(given, shells, pieces, meets, order, (lower, upper))

    doubtful = []
    for shell in order.tolist():
        for outer in reversed(around[shell]):
            if owners[outer] != outer:
                break  # a solid part within a cavity
            relative = handedness[shell] * handedness[outer]
            if outer in meets[shell] and (relative >= 0 or meets[shell][outer] == FLUSH):
                if relative == 0 and meets[shell][outer] != FLUSH:
                    doubtful.append(shell)
                continue
            others = np.array(list(meets[shell]), dtype=int)
            larger = others[ranks[others] < ranks[shell]]
            beside_cavity = (handedness[others] * handedness[outer] < 0).any()
            if relative < 0 or not (len(larger) or beside_cavity):
                owners[shell] = outer
            elif not beside_cavity and (owners[larger] == outer).any():
                doubtful.append(shell)
            break
    if doubtful:
        place = format_point((lower[doubtful[0]] + upper[doubtful[0]]) / 2)
        warn_of_accuracy(
            f"{name} has a surface about {place} that lies within a part, and meets that part or "
            "one of its cavities. It is taken as solid. If it is a cavity, turn its faces "
            "inwards, and those of the part outwards"
        )
    return owners


def _containers(
    given: Triangles,
    shells: Shells,
    pieces: Pieces,
    meets: list[dict[int, int]],
    order: Integers,
    boxes: tuple[Floats, Floats],
) -> list[list[int]]:
    """Return for each shell the larger shells that contain all of it, in `order`."""
    (lower, upper), margin = boxes, 4 * given.rounding
    around: list[list[int]] = [[] for _ in order]
    # A piece that is flush with another face lies on neither side of it, so it is not tested.
    free = pieces.gaps < 0
    points, faces = pieces.samples[free], members(shells.of_face)
    samples = members(shells.of_face[pieces.faces[free]])
    sampled = np.bincount(shells.of_face[pieces.faces[free]], minlength=len(order)) > 0
    for rank, outer in enumerate(order.tolist()):
        later = order[rank + 1 :]
        boxed = (lower[later] >= lower[outer] - margin) & (upper[later] <= upper[outer] + margin)
        inner = later[boxed.all(axis=1) & sampled[later]].tolist()
        if not inner:
            continue
        tried = [samples[shell] if outer in meets[shell] else samples[shell][:1] for shell in inner]
        zeros = np.zeros(len(faces[outer]), dtype=np.int64)
        alone = Shells(zeros, shells.oriented[[outer]], zeros[:1])
        held = Triangles(given.corners[faces[outer]]).encloses(points[np.concatenate(tried)], alone)
        starts = np.cumsum([0, *map(len, tried[:-1])])
        for shell in np.array(inner)[np.logical_and.reduceat(held, starts)]:
            around[shell].append(outer)
    return around
