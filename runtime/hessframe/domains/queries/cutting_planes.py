"""Projection onto a convex domain, by Kelley's cutting planes.

Each point is projected onto the intersection of some half-spaces that contain the domain. If the
result is still outside, the tangent plane where it is seen from the domain's middle joins them.
Edges and corners are met exactly, and need not be known.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from hessframe.arrays import Floats, Integers
from hessframe.domains.queries.vectors import dot, length, spread_directions, unit
from hessframe.lattice import lifted
from hessframe.machine.compiler import kernel

if TYPE_CHECKING:
    from hessframe.domains.domain import Domain

_MAX_PLANES = 64


def project_onto_convex(domain: Domain, points: Floats) -> Floats:
    """Return the nearest point of `domain` to each of `points`, which lie outside it."""
    middle = domain._samples.points.mean(axis=0)
    targets = points - middle
    solid = lifted(targets).copy()  # the kernel works in space
    guesses, feet = solid[:, : points.shape[1]], points.copy()
    planes = np.empty((len(points), _MAX_PLANES, 4))
    active = np.arange(len(points))
    noise = 0 if domain._exact else 3e-11 * domain._size
    for count in range(_MAX_PLANES):
        # Shorten the rays to far guesses, so that the exit is found to the rounding of the domain.
        reach = np.maximum(np.abs(guesses[active]).max(axis=1) / (2 * domain._size), 1)
        rays = guesses[active] / reach[:, None]
        t = domain.first_exit(np.broadcast_to(middle, rays.shape), rays)
        hits = np.minimum(t, 1)[:, None] * rays
        feet[active] = middle + hits
        active, hits = active[t < 1], hits[t < 1]
        if not len(active):
            break
        normals = _face_normals(domain, feet[active], unit(hits))
        planes[active, count] = np.column_stack([lifted(normals), dot(normals, hits)])
        # Planes that differ only by the noise in their normals would meet anywhere.
        active = active[dot(normals, guesses[active] - hits) > noise]
        _project(lifted(targets), planes, count, active, domain.rounding / 4, solid)
    return feet


def _face_normals(domain: Domain, feet: Floats, outwards: Floats) -> Floats:
    """Return the normals at `feet`, or just outside a foot that lies on a kink.

    At a kink, differences blend two faces' normals, and such a plane would cut into the domain. A
    normal is accepted when a nearby point has the same one.
    """
    normals = domain._linearize(feet)[1]
    doubtful = np.arange(0 if domain._exact else len(feet))
    for aside in spread_directions(4, domain._dimension) / 4:
        steps = 1.5e-5 * domain._size * (outwards[doubtful] + aside)
        nearby = domain._linearize(feet[doubtful] + steps)[1]
        differs = length(nearby - normals[doubtful]) > 2e-4
        doubtful = doubtful[differs]
        normals[doubtful] = nearby[differs]
        if not len(doubtful):
            break
    return normals


@kernel
def _project(
    targets: Floats, planes: Floats, new: int, active: Integers, slack: float, guesses: Floats
) -> None:
    """Project each target onto planes[:new + 1], given that the plane `new` is touched.

    As in Seidel's method: on that plane, each half-space that is violated confines the answer to a
    line, and the half-spaces before it confine it to an interval of the line.
    """
    for i in active:
        cuts = planes[i]
        a, b, c = cuts[new, 0], cuts[new, 1], cuts[new, 2]
        height = a * targets[i, 0] + b * targets[i, 1] + c * targets[i, 2] - cuts[new, 3]
        px, py, pz = (
            targets[i, 0] - height * a,
            targets[i, 1] - height * b,
            targets[i, 2] - height * c,
        )
        x, y, z = px, py, pz
        for j in range(new):
            if _height(cuts, j, x, y, z) <= slack:
                continue
            cosine = cuts[j, 0] * a + cuts[j, 1] * b + cuts[j, 2] * c
            u, v, w = cuts[j, 0] - cosine * a, cuts[j, 1] - cosine * b, cuts[j, 2] - cosine * c
            sine_squared = u * u + v * v + w * w
            if sine_squared < 1e-18:
                continue
            across = _height(cuts, j, px, py, pz) / sine_squared
            x, y, z = px - across * u, py - across * v, pz - across * w
            u, v, w = b * w - c * v, c * u - a * w, a * v - b * u  # along the line
            low, high = -np.inf, np.inf
            for k in range(j):
                slope = cuts[k, 0] * u + cuts[k, 1] * v + cuts[k, 2] * w
                room = slack - _height(cuts, k, x, y, z)
                if slope > 1e-9 * np.sqrt(sine_squared):
                    high = min(high, room / slope)
                elif slope < -1e-9 * np.sqrt(sine_squared):
                    low = max(low, room / slope)
            along = min(max(0.0, low), high)
            x, y, z = x + along * u, y + along * v, z + along * w
        guesses[i, 0], guesses[i, 1], guesses[i, 2] = x, y, z


@kernel
def _height(cuts: Floats, j: int, x: float, y: float, z: float) -> float:
    return cuts[j, 0] * x + cuts[j, 1] * y + cuts[j, 2] * z - cuts[j, 3]
