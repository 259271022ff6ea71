"""Monotone first differences at the boundary:  ∂u/∂ν ≈ Σⱼ aⱼ (u(x₀) − u(xⱼ)) / h,  aⱼ ≥ 0.

The ray x₀ − tν is followed to the first face of the lattice on which its point is a mean
Σ λⱼ xⱼ of corners that are nodes, and aⱼ = λⱼ/t. Lengths are in cells, and ν is a unit vector.
"""

import numpy as np

from hessframe.arrays import Floats, Integers
from hessframe.machine.compiler import inner_kernel, kernel
from hessframe.machine.lanes import lowest_bit
from hessframe.reference.cloud import GAP, ROUNDING
from hessframe.reference.generalised import ARMS, Stencils

CHUNK = 64  # directions, which are sifted at once into the bits of a word


@kernel
def ray_differences(index: Integers, origins: Floats, vectors: Floats, reach: float) -> Stencils:
    """Return the stencils at `origins` along `vectors`: zero where no face is within `reach`."""
    count = len(origins)
    found = Stencils(np.zeros((count, ARMS), np.int32), np.zeros((count, ARMS)))
    for p in range(count):
        _trace(index, origins[p], vectors[p], reach, found.columns[p], found.weights[p])
    return found


@kernel
def steepest_directions(
    index: Integers,
    origins: Floats,
    normals: Floats,
    own: Floats,
    values: Floats,
    vectors: Floats,
    support: Floats,
    reach: float,
    chosen: Integers,
    share: float = 1.0,
) -> None:
    """Fill each row of `chosen` with the outward `vectors` of greatest h·∂u/∂ν − support(ν).

    `own` is u at the origins and `values` at the nodes. The best comes first, and −1 fills the
    rest where few rays meet a face. The result is that of tracing every ray, but most are spared:
    for any p the difference is at most p·ν + excess, where `excess` does not depend on ν.
    With a `share` under 1, only that share of the excess is allowed for.
    """
    stencil = np.empty(ARMS, np.int32), np.empty(ARMS)
    estimates, gradient, scores = np.empty(len(vectors)), np.empty(3), np.empty(chosen.shape[1])
    components = np.ascontiguousarray(vectors.T)
    for p in range(len(origins)):
        _estimate_gradient(index, origins[p], values, gradient)
        excess = share * _excess(index, origins[p], own[p], values, gradient, share * reach)
        top = _estimate(components, support, normals[p], gradient, estimates)
        chosen[p], scores[:] = -1, -np.inf
        point, best = (origins[p], own[p], reach, excess), (scores, chosen[p])
        # The likeliest go first, so that their scores spare the rest.
        for band in ((top - excess / 8, np.inf), (-np.inf, top - excess / 8)):
            _try_rays(index, values, point, (vectors, support, estimates), band, stencil, best)


@inner_kernel
def _estimate(
    components: Floats, support: Floats, normal: Floats, gradient: Floats, estimates: Floats
) -> float:
    """Write gradient·ν − support(ν), or −inf for an inward ν. Return one of the greatest."""
    (a, b, c), (p, q, r) = (
        (normal[0], normal[1], normal[2]),
        (gradient[0], gradient[1], gradient[2]),
    )
    for v in range(len(estimates)):
        x, y, z = components[0, v], components[1, v], components[2, v]
        estimate = p * x + q * y + r * z - support[v]
        estimates[v] = estimate if a * x + b * y + c * z > ROUNDING else -np.inf
    top = -np.inf
    for v in range(len(estimates) // 8):
        top = max(top, estimates[8 * v])
    return top


@inner_kernel
def _try_rays(
    index: Integers,
    values: Floats,
    point: tuple[Floats, float, float, float],
    directions: tuple[Floats, Floats, Floats],
    band: tuple[float, float],
    stencil: tuple[Integers, Floats],
    best: tuple[Floats, Integers],
) -> None:
    """Trace the rays whose estimates lie in `band` and leave hope, and rank them among `best`."""
    (origin, own, reach, excess), (vectors, support, estimates) = point, directions
    (columns, weights), (scores, chosen) = stencil, best
    bar = max(band[0], scores[-1] - excess)
    for first in range(0, len(estimates), CHUNK):
        start, stop = np.uint64(first), np.uint64(min(first + CHUNK, len(estimates)))
        hopeful = np.uint64(0)
        for v in range(start, stop):
            hopeful |= np.uint64((estimates[v] > bar) & (estimates[v] <= band[1])) << (v - start)
        while hopeful:
            direction = first + lowest_bit(hopeful)
            hopeful &= hopeful - np.uint64(1)
            if _trace(index, origin, vectors[direction], reach, columns, weights):
                score = -support[direction]
                for arm in range(ARMS):
                    score += weights[arm] * (own - values[np.uint32(columns[arm])])
                _insert(scores, chosen, score, direction)
        bar = max(bar, scores[-1] - excess)


@inner_kernel
def _trace(
    index: Integers,
    origin: Floats,
    vector: Floats,
    reach: float,
    columns: Integers,
    weights: Floats,
) -> bool:
    """Write the stencil of one ray, and return whether it has one."""
    tx, ty = _first_crossing(origin[0], vector[0]), _first_crossing(origin[1], vector[1])
    tz = _first_crossing(origin[2], vector[2])
    while min(tx, ty, tz) <= reach + ROUNDING:
        t = min(tx, ty, tz)
        x, y, z = origin[0] - t * vector[0], origin[1] - t * vector[1], origin[2] - t * vector[2]
        if t == tx:
            across, tx = 0, tx + 1 / abs(vector[0])
        elif t == ty:
            across, ty = 1, ty + 1 / abs(vector[1])
        else:
            across, tz = 2, tz + 1 / abs(vector[2])
        if t >= GAP and _mean_of_corners(index, x, y, z, across, columns, weights):
            for arm in range(ARMS):
                weights[arm] /= t
            return True
    for arm in range(ARMS):
        columns[arm], weights[arm] = 0, 0.0
    return False


@inner_kernel
def _first_crossing(start: float, speed: float) -> float:
    """Return the least t > 0 at which start − t·speed is an integer."""
    if speed == 0:
        return np.inf
    return (start - (np.ceil(start) - 1 if speed > 0 else np.floor(start) + 1)) / speed


@inner_kernel
def _mean_of_corners(
    index: Integers, x: float, y: float, z: float, across: int, columns: Integers, weights: Floats
) -> bool:
    """Write a point as a convex combination of the nodes at the corners of its face.

    The face is normal to the axis `across`. Return whether such a combination exists.
    """
    i, j, k = int(x + ROUNDING + 1) - 1, int(y + ROUNDING + 1) - 1, int(z + ROUNDING + 1) - 1
    # The outer layer of the lattice holds no node.
    nx, ny, nz = index.shape
    if not (0 <= i < nx - 1 and 0 <= j < ny - 1 and 0 <= k < nz - 1):
        return False
    if across == 0:
        s, r, one, other, last = y - j, z - k, index[i, j + 1, k], index[i, j, k + 1], (0, 1, 1)
    elif across == 1:
        s, r, one, other, last = x - i, z - k, index[i + 1, j, k], index[i, j, k + 1], (1, 0, 1)
    else:
        s, r, one, other, last = x - i, y - j, index[i + 1, j, k], index[i, j + 1, k], (1, 1, 0)
    corners = (index[i, j, k], one, other, index[i + last[0], j + last[1], k + last[2]])
    # The weight of the last corner is free: bilinear, unless a missing corner must weigh nothing.
    free = s * r
    if corners[0] < 0:
        free = s + r - 1
    elif corners[1] < 0:
        free = s
    elif corners[2] < 0:
        free = r
    elif corners[3] < 0:
        free = 0.0
    shares = (1 - s - r + free, s - free, r - free, free)
    for arm in range(ARMS):
        if shares[arm] < -2 * ROUNDING or (corners[arm] < 0 and shares[arm] > 2 * ROUNDING):
            return False
        columns[arm] = max(corners[arm], 0)
        weights[arm] = max(shares[arm], 0.0) if corners[arm] >= 0 else 0.0
    return True


@inner_kernel
def _around(centre: float, radius: float, size: int) -> range:
    return range(int(max(centre - radius, 0.0)), int(min(centre + radius + 1, size)))


@inner_kernel
def _estimate_gradient(index: Integers, origin: Floats, values: Floats, gradient: Floats) -> None:
    """Write the gradient at the nearest node. A poor estimate costs time, and changes no result."""
    nearest, a, b, c = np.inf, 0, 0, 0
    for i in _around(origin[0], 2.0, index.shape[0]):
        for j in _around(origin[1], 2.0, index.shape[1]):
            for k in _around(origin[2], 2.0, index.shape[2]):
                square = (i - origin[0]) ** 2 + (j - origin[1]) ** 2 + (k - origin[2]) ** 2
                if index[i, j, k] >= 0 and square < nearest:
                    nearest, a, b, c = square, i, j, k
    for axis in range(3):
        gradient[axis] = 0.0
        if nearest < np.inf:
            i, j, k = int(axis == 0), int(axis == 1), int(axis == 2)
            ahead, behind = index[a + i, b + j, c + k], index[a - i, b - j, c - k]
            steps = max(int(ahead >= 0) + int(behind >= 0), 1)
            rise = values[ahead if ahead >= 0 else index[a, b, c]]
            gradient[axis] = (rise - values[behind if behind >= 0 else index[a, b, c]]) / steps


@inner_kernel
def _excess(
    index: Integers, origin: Floats, own: float, values: Floats, gradient: Floats, reach: float
) -> float:
    """Return an upper bound on how far a difference at `origin` can exceed gradient·ν."""
    excess, farthest = 0.0, reach + np.sqrt(2)  # a corner lies within √2 of the ray's point
    for i in _around(origin[0], reach + 1, index.shape[0]):
        for j in _around(origin[1], reach + 1, index.shape[1]):
            dx, dy = i - origin[0], j - origin[1]
            across, base = dx * dx + dy * dy, own + gradient[0] * dx + gradient[1] * dy
            if across > farthest**2:
                continue
            for k in _around(origin[2], np.sqrt(farthest**2 - across), index.shape[2]):
                node, dz = index[np.uint64(i), np.uint64(j), np.uint64(k)], k - origin[2]
                if node >= 0:
                    below = base + gradient[2] * dz - values[np.uint32(node)]
                    if below > GAP * excess:
                        t = max(np.sqrt(across + dz * dz) - np.sqrt(2), GAP)
                        excess = max(excess, below / t)
    return excess


@inner_kernel
def _insert(scores: Floats, names: Integers, score: float, name: int) -> None:
    """Insert `name` into a fixed-length list sorted by falling score, unless it ranks too low."""
    place = len(scores)
    while place > 0 and scores[place - 1] < score:
        place -= 1
        if place + 1 < len(scores):
            scores[place + 1], names[place + 1] = scores[place], names[place]
    if place < len(scores):
        scores[place], names[place] = score, name
