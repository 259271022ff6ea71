"""The nearest boundary point of a domain that has no formula for it.

1. Most points just follow the gradient of the distance to the boundary.
2. Outside a convex domain, the rest are projected by cutting planes.
3. Any other starts from the nearest sample of the boundary, and tries each patch near that sample,
   each crease where two of them meet, and each corner where three do.
4. If none of those improves on the sample, as at a kink of a level function, a search does.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from hessframe.arrays import Floats, Integers, Mask
from hessframe.domains.queries.cutting_planes import project_onto_convex
from hessframe.domains.queries.patches import Patch, slide
from hessframe.domains.queries.vectors import dot, length, spread_directions, unit
from hessframe.machine.threads import in_blocks

if TYPE_CHECKING:
    from hessframe.domains.domain import Domain

_BLOCK = 1 << 13
_AROUND = 32  # directions


def nearest(domain: Domain, given: Floats) -> tuple[Floats, Floats]:
    points = domain._wrapped(given)
    feet, normals = np.full_like(points, np.nan), np.full_like(points, np.nan)
    finite = np.flatnonzero(np.isfinite(points).all(axis=1))

    def fill(start: int, stop: int) -> None:
        block = finite[start:stop]
        feet[block], normals[block] = _nearest(domain, points[block])

    in_blocks(fill, len(finite), _BLOCK)
    return feet + (given - points) if domain._periodic else feet, normals


def support(domain: Domain, directions: Floats) -> Floats:
    samples, values = domain._samples, np.empty(len(directions))
    if domain.convex or samples.convex:
        afar = samples.points[0] + 1e5 * domain._size * unit(directions)
        return dot(nearest(domain, afar)[0], directions)

    def fill(start: int, stop: int) -> None:
        values[start:stop] = dot(samples.extremes(directions[start:stop]), directions[start:stop])

    if len(directions):
        in_blocks(fill, len(directions), 32)
    return values


def _nearest(domain: Domain, points: Floats) -> tuple[Floats, Floats]:
    distances, normals = domain._linearize(points)
    outside = distances > 0
    starts = points - distances[:, None] * normals
    feet, settled = slide([domain._linearize], starts, points, domain._size, domain.rounding)
    settled[settled] = domain._on_boundary(feet[settled])

    # A foot may not be the nearest if it is further than the distance says, or if it is far off and
    # the distance is only an estimate.
    gaps, promised = length(points - feet), np.abs(distances) + 4 * domain.rounding
    if domain._exact:
        sure = settled & (gaps <= promised)
    else:
        sure = settled & (gaps <= 1.1 * promised) & (gaps <= 0.02 * domain._size)
        apart = np.flatnonzero(sure & (gaps > 1e3 * domain.rounding))
        directions = spread_directions(_AROUND, domain._dimension)
        around = points[apart, None] + 0.99 * gaps[apart, None, None] * directions
        sides = domain._level(around.reshape(-1, domain._dimension)).reshape(-1, _AROUND) >= 0
        sure[apart] = (sides == outside[apart, None]).all(axis=1)

    if (outside & ~sure).any() and (domain.convex or domain._samples.convex):
        sure |= outside & settled & (dot(points - feet, domain._linearize(feet)[1]) > 0)
        cut = np.flatnonzero(outside & ~sure)
        feet[cut], sure[cut] = project_onto_convex(domain, points[cut]), True
    if not sure.all():
        feet[~sure] = _among_patches(domain, points[~sure], feet[~sure], settled[~sure])

    offsets, normals = points - feet, domain._linearize(feet)[1]
    sideways = length(offsets - dot(offsets, normals)[:, None] * normals)
    creased = np.flatnonzero(sideways > 1e-6 * length(offsets) + 16 * domain.rounding)
    signs = np.where(domain.contains(points[creased]), -1, 1)
    normals[creased] = signs[:, None] * unit(offsets[creased])
    return feet, normals


def _among_patches(domain: Domain, points: Floats, feet: Floats, valid: Mask) -> Floats:
    """Return the nearest points, given candidate `feet` that are on the boundary where `valid`."""
    samples, patches = domain._samples, domain._patches()
    gaps, closest = samples.tree.query(points)
    seeds = samples.points[closest]
    solved = valid & (length(points - feet) <= gaps)
    feet = np.where(solved[:, None], feet, seeds)
    gaps = length(points - feet)
    floors = [np.abs(patch(points)[0]) * (1 if domain._exact else 0) for patch in patches]
    beside = [np.abs(patch(seeds)[0]) <= 3 * samples.spacing for patch in patches]

    def attempt(meeting: list[Patch], which: Integers) -> None:
        found, settled = slide(meeting, seeds[which], points[which], domain._size, domain.rounding)
        better = settled & (length(points[which] - found) <= gaps[which])
        better[better] = domain._on_boundary(found[better])
        which = which[better]
        feet[which], solved[which] = found[better], True
        gaps[which] = length(points[which] - feet[which])

    groups: list[tuple[list[int], Integers]] = [([], np.arange(len(points)))]
    for _ in range(domain._dimension):  # patches, then creases, then corners
        larger = []
        for members, which in groups:
            for new in range(members[-1] + 1 if members else 0, len(patches)):
                group = [*members, new]
                hopeful = which[beside[new][which]]
                for member in group:
                    hopeful = hopeful[floors[member][hopeful] < gaps[hopeful] - domain.rounding]
                if len(hopeful):
                    attempt([patches[member] for member in group], hopeful)
                    larger.append((group, hopeful))
        groups = larger

    lost = np.flatnonzero(~solved)
    if len(lost):
        feet[lost] = samples.search(
            np.repeat(seeds[lost, None], 6, axis=1),
            lambda trials, which: length(trials - points[lost[which], None]),
            trials=36,
            precision=1e-5,
        )
    return feet
