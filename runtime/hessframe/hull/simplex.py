"""The facet of the lower hull that lies over a point, by the dual simplex method.

A facet is four samples whose plane is under all the others. If a barycentric coordinate of the
point is negative, the plane is tilted about the opposite face until it meets another sample: that
is one pivot. A node starts from a neighbour's facet, and tilts are cached, so few search the tree.

A plane, or any affine function, is (a, b, c, d) for a x + b y + c z + d.
"""

import numpy as np

from hessframe.arrays import Floats, Integers
from hessframe.hull.tree import BoxTree
from hessframe.machine.compiler import kernel

Plane = tuple[float, float, float, float]

ON_FACE = 1e-9  # in cells: a point this near to a face's plane lies in it
ROUNDING = 1e-14  # of the heights, which span 1: a box this little under a plane is not under it
MOST_TILTS = 100_000  # at one node; only a cycle from rounding would take as many
CACHE_SIZE = 1 << 18  # slots in the cache of tilts, where a new entry replaces an old one
FREE = -1  # an artificial corner, which fixes the starting plane until a sample replaces it
LEVEL = (0.0, 0.0, 0.0, 1.0)


@kernel
def locate(
    tree: BoxTree, keys: Integers, points: Floats, own: Integers, slopes: Floats, before: Integers
) -> tuple[Integers, Floats]:
    """Return the four samples of the facet over each point, and their weights: NaN on failure.

    Args:
        keys: A random number for each sample.
        own: The sample at each point, if it may lie on the hull with `slopes` (m, 3), or else −1.
        before: (m, 3) earlier points that are near, or negative numbers.
    """
    samples = tree.samples
    facets, weights = np.empty((len(points), 4), np.int32), np.zeros((len(points), 4))
    corners, shares = np.empty((4, 4)), np.empty((4, 4))
    seen, entered = np.zeros(CACHE_SIZE, np.int64), np.zeros(CACHE_SIZE, np.int32)
    stack = np.empty(64, np.int64)
    for node in range(len(points)):
        facet, x, y, z = facets[node], points[node, 0], points[node, 1], points[node, 2]
        start = -1
        for other in before[node]:
            if start < 0 <= other and facets[other, 0] != facets[other, 1]:
                start = other
        plane = (slopes[node, 0], slopes[node, 1], slopes[node, 2], 0.0)
        lowest, height = own[node], np.inf
        if start < 0:
            if lowest >= 0:
                height = samples[lowest, 3] - _at(plane, x, y, z)
            lowest, height = _first_met(tree, plane, LEVEL, lowest, height, stack)
            if lowest == own[node]:
                facet[:], weights[node, 0] = lowest, 1.0
                continue
        for k in range(4):
            facet[k] = facets[start, k] if start >= 0 else lowest if k == 3 else FREE
            for axis in range(4):
                corners[k, axis] = samples[facet[k] if facet[k] != FREE else lowest, axis]
            if facet[k] == FREE:
                corners[k, k] += 1.0
                corners[k, 3] += slopes[node, k]

        for tilt in range(MOST_TILTS + 1):
            plane = _barycentric(corners, shares)
            leaving, worst, key = -1, -ON_FACE, 0
            for k in range(4):
                weights[node, k] = _at(_row(shares, k, 1.0), x, y, z)
                inside = -np.inf if facet[k] == FREE else weights[node, k] / _steepness(shares, k)
                if inside < worst:
                    leaving, worst = k, inside
                key ^= keys[facet[k]]
            if leaving < 0:
                for k in range(4):
                    if facet[k] == own[node]:  # the next node is then likely to lie on the hull too
                        facet[:] = own[node]
                break
            key ^= keys[facet[leaving]] >> 1
            slot, whole = key & (CACHE_SIZE - 1), worst > -np.inf
            entering = entered[slot]
            if not whole or seen[slot] != key:
                scale = (1.0 if weights[node, leaving] > 0 else -1.0) / _steepness(shares, leaving)
                entering = _tilt(tree, plane, _row(shares, leaving, scale), facet, stack)
                if whole:
                    seen[slot], entered[slot] = key, entering
            if entering < 0 or tilt == MOST_TILTS:
                facet[:], weights[node] = 0, np.nan
                break
            facet[leaving] = entering
            for axis in range(4):
                corners[leaving, axis] = samples[entering, axis]
    return facets, weights


@kernel
def _at(plane: Plane, x: float, y: float, z: float) -> float:
    return plane[0] * x + plane[1] * y + plane[2] * z + plane[3]


@kernel
def _row(rows: Floats, k: int, scale: float) -> Plane:
    return scale * rows[k, 0], scale * rows[k, 1], scale * rows[k, 2], scale * rows[k, 3]


@kernel
def _steepness(rows: Floats, k: int) -> float:
    return np.sqrt(rows[k, 0] ** 2 + rows[k, 1] ** 2 + rows[k, 2] ** 2)


@kernel
def _barycentric(corners: Floats, shares: Floats) -> Plane:
    """Return the corners' plane, and write their barycentric coordinate functions to `shares`."""
    x, y, z, height = _row(corners, 3, 1.0)
    for k in range(3):
        i, j = (k + 1) % 3, (k + 2) % 3
        a, b, c = corners[i, 0] - x, corners[i, 1] - y, corners[i, 2] - z
        p, q, r = corners[j, 0] - x, corners[j, 1] - y, corners[j, 2] - z
        a, b, c = b * r - c * q, c * p - a * r, a * q - b * p
        scale = 1 / (a * (corners[k, 0] - x) + b * (corners[k, 1] - y) + c * (corners[k, 2] - z))
        shares[k, 0], shares[k, 1], shares[k, 2] = a * scale, b * scale, c * scale
        shares[k, 3] = -(a * x + b * y + c * z) * scale
    for axis in range(4):
        shares[3, axis] = (axis == 3) - shares[0, axis] - shares[1, axis] - shares[2, axis]
    a = b = c = 0.0
    for k in range(3):
        rise = corners[k, 3] - height
        a, b, c = a + rise * shares[k, 0], b + rise * shares[k, 1], c + rise * shares[k, 2]
    return a, b, c, height - a * x - b * y - c * z


@kernel
def _tilt(tree: BoxTree, plane: Plane, rise: Plane, facet: Integers, stack: Integers) -> int:
    """Return the sample that `_first_met` finds, trying those beside the facet's corners first."""
    samples, best, least = tree.samples, -1, 1e100
    for corner in facet:
        first, last = max(corner - 6, 0), min(corner + 7, len(samples))
        best, least = _scan(samples, first, last, plane, rise, best, least)
    return _first_met(tree, plane, rise, best, least, stack)[0]


@kernel
def _first_met(
    tree: BoxTree, plane: Plane, rise: Plane, best: int, least: float, stack: Integers
) -> tuple[int, float]:
    """Return the first sample that plane + t·rise meets as t grows, and that t.

    If none is met before t = `least`, return `best` and `least`.
    """
    samples, ranges, boxes = tree
    stack[0], top, least = 1, 1, min(least, 1e100)
    while top:
        top -= 1
        box = stack[top]
        if 2 * box >= len(boxes):
            best, least = _scan(samples, ranges[box, 0], ranges[box, 1], plane, rise, best, least)
            continue
        a, b = plane[0] + least * rise[0], plane[1] + least * rise[1]
        moved = a, b, plane[2] + least * rise[2], plane[3] + least * rise[3]
        left, right = _gap(boxes, 2 * box, moved), _gap(boxes, 2 * box + 1, moved)
        deeper = 2 * box + (right < left)  # is searched first
        stack[top] = deeper ^ 1
        top += max(left, right) < -ROUNDING
        stack[top] = deeper
        top += min(left, right) < -ROUNDING
    return best, least


@kernel
def _gap(boxes: Floats, box: int, plane: Plane) -> float:
    """Return a lower bound on the height of the box's samples above the plane."""
    at = np.uint32(box)
    gap = boxes[at, 3, 3] - _at(plane, boxes[at, 3, 0], boxes[at, 3, 1], boxes[at, 3, 2])
    for j in range(3):
        along = plane[0] * boxes[at, j, 0] + plane[1] * boxes[at, j, 1] + plane[2] * boxes[at, j, 2]
        gap -= abs(boxes[at, j, 3] - along)
    return gap


@kernel
def _scan(
    samples: Floats, first: int, last: int, plane: Plane, rise: Plane, best: int, least: float
) -> tuple[int, float]:
    for i in range(np.uint32(first), np.uint32(last)):
        x, y, z = samples[i, 0], samples[i, 1], samples[i, 2]
        gap, speed = samples[i, 3] - _at(plane, x, y, z), _at(rise, x, y, z)
        if (gap < least * speed - ROUNDING) & (speed > ON_FACE):
            best, least = int(np.int64(i)), gap / speed
    return best, least
