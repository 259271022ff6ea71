"""The kernels that find where the faces of a tree meet, and cut each face along those lines.

A plane is a row (normal, offset). A face has four: its own, and one outwards through each edge.
"""

import numpy as np

from hessframe.arrays import Floats, Integers
from hessframe.domains.queries.triangle_queries import DEPTH, LEAF, Tree
from hessframe.machine.compiler import inner_kernel, kernel

Point = tuple[float, float, float]

# How a face is met by another: not at all, at its rim or in a point, along a line, or face to face.
APART, TOUCHED, CUT, FLUSH = range(4)
_PARALLEL = 0.99  # the least cosine between flush faces, which only matters for tiny ones
_GOLDEN = 0.6180339887498949


@kernel
def meetings(
    tree: Tree,
    shells: Integers,
    start: int,
    stop: int,
    rounding: float,
    seam: float,
    found: Integers,
) -> int:
    """Fill `found` with rows (face, other, how) for the faces from `start` to `stop`.

    Returns the number of rows, which may be more than fit. Faces within `seam` of one plane are
    flush. Neighbours in one shell always touch, so that is recorded only between shells.
    """
    boxes, corners, planes = tree
    leaves, stack, count = len(boxes) // 2, np.empty(DEPTH, np.int64), 0
    low, high = np.empty(3), np.empty(3)
    for face in range(start, stop):
        for axis in range(3):
            a, b, c = corners[face, 0, axis], corners[face, 1, axis], corners[face, 2, axis]
            low[axis], high[axis] = min(a, b, c) - seam, max(a, b, c) + seam
        stack[0], top = 1, 0 if np.isnan(planes[face, 0, 0]) else 1
        while top:
            top -= 1
            node, apart = stack[top], False
            for axis in range(3):
                apart |= (boxes[node, 0, axis] > high[axis]) | (boxes[node, 1, axis] < low[axis])
            if apart:
                continue
            if node < leaves:
                stack[top], stack[top + 1] = 2 * node, 2 * node + 1
                top += 2
                continue
            for j in range(LEAF * (node - leaves), min(LEAF * (node - leaves + 1), len(corners))):
                if j == face or np.isnan(planes[j, 0, 0]):
                    continue
                how = _meeting(corners, planes, face, j, shells[face] != shells[j], rounding, seam)
                if how != APART:
                    if count < len(found):
                        found[count, 0], found[count, 1], found[count, 2] = face, j, how
                    count += 1
    return count


@kernel
def cut(tree: Tree, met: Integers, rounding: float) -> tuple[Floats, Floats, Integers]:
    """Cut faces into convex pieces that no other face passes through, or covers only in part.

    `met` holds rows (face, other, CUT or FLUSH), sorted by face. The results are:

    - the corners of all pieces, one piece after another;
    - for each piece (x, y, z, width, gap): a point well within it, and that point's distance from
      the furthest face that is flush there, or −1;
    - for each piece (face, number of corners, first of the faces that are flush there).
    """
    _, corners, planes = tree
    # An empty slice of a list tells numba the type of its items.
    points, measures, pieces = (
        [(0.0, 0.0, 0.0)][:0],
        [(0.0, 0.0, 0.0, 0.0, 0.0)][:0],
        [(0, 0, 0)][:0],
    )
    start = 0
    while start < len(met):
        face, stop = met[start, 0], start
        while stop < len(met) and met[stop, 0] == face:
            stop += 1
        lines = [((0.0, 0.0, 0.0), (0.0, 0.0, 0.0))][:0]
        for row in range(start, stop):
            other = met[row, 1]
            for edge in range(3 if met[row, 2] == FLUSH else 1):
                a, b = _corner(corners, other, edge), _corner(corners, other, (edge + 1) % 3)
                if met[row, 2] == CUT:
                    _, a, b = _section(corners, planes, face, other, rounding)
                enter, leave = _stretch(planes, face, a, b, -rounding / 2)
                if enter < leave:
                    lines.append((_between(a, b, enter), _between(a, b, leave)))

        normal = (planes[face, 0, 0], planes[face, 0, 1], planes[face, 0, 2])
        whole = [_corner(corners, face, 0), _corner(corners, face, 1), _corner(corners, face, 2)]
        waiting = [(whole, lines)]
        while waiting:
            polygon, lines = waiting.pop()
            origin, across = _longest(lines, normal, rounding)
            if _dot(across, across) > 0:
                for side in (across, _minus((0.0, 0.0, 0.0), across)):
                    half = _polygon_beyond(polygon, origin, side, rounding / 2)
                    if len(half) > 2:
                        waiting.append((half, _lines_beyond(lines, origin, side, rounding / 2)))
                continue
            sample, gap, first = _sample(polygon), -1.0, face
            for row in range(start, stop):
                other = met[row, 1]
                if met[row, 2] == FLUSH:
                    enter, leave = _stretch(planes, other, sample, sample, rounding)
                    if enter < leave:
                        gap = max(gap, abs(_height(planes, other, 0, sample)))
                        first = min(first, other)
            measures.append((sample[0], sample[1], sample[2], _width(polygon, normal), gap))
            for point in polygon:
                points.append(point)
            pieces.append((face, len(polygon), first))
        start = stop
    return np.array(points), np.array(measures), np.array(pieces)


@inner_kernel
def _meeting(
    corners: Floats,
    planes: Floats,
    face: int,
    other: int,
    strangers: bool,
    rounding: float,
    seam: float,
) -> int:
    low, high = _span(corners, planes, face, 0, other)
    cosine = 0.0
    for axis in range(3):
        cosine += planes[face, 0, axis] * planes[other, 0, axis]
    if abs(cosine) > _PARALLEL:
        under, over = _span(corners, planes, other, 0, face)
        if min(max(high, -low), max(over, -under)) <= seam:
            # Two triangles in a plane overlap unless the line of some edge parts them.
            for edge in range(1, 4):
                if (
                    _span(corners, planes, face, edge, other)[0] > -rounding
                    or _span(corners, planes, other, edge, face)[0] > -rounding
                ):
                    return APART
            return FLUSH
    if low > rounding or high < -rounding:
        return APART
    count, a, b = _section(corners, planes, face, other, rounding)
    enter, leave = _stretch(planes, face, a, b, -rounding / 2)
    if count > 1 and enter < leave:
        return CUT
    if count and strangers:
        enter, leave = _stretch(planes, face, a, b, rounding)
        if enter <= leave:
            return TOUCHED
    return APART


@kernel
def _section(
    corners: Floats, planes: Floats, face: int, other: int, rounding: float
) -> tuple[int, Point, Point]:
    """Return the count, first and last of the points where `other`'s rim meets `face`'s plane."""
    count, first, last = 0, (0.0, 0.0, 0.0), (0.0, 0.0, 0.0)
    for edge in range(3):
        a, b = _corner(corners, other, edge), _corner(corners, other, (edge + 1) % 3)
        here, there = _height(planes, face, 0, a), _height(planes, face, 0, b)
        if abs(here) <= rounding / 2:
            last = a
        elif here * there < 0 and abs(there) > rounding / 2:
            last = _between(a, b, here / (here - there))
        else:
            continue
        if count == 0:
            first = last
        count += 1
    return count, first, last


@inner_kernel
def _stretch(planes: Floats, face: int, a: Point, b: Point, margin: float) -> tuple[float, float]:
    """Return the interval of [0, 1] in which the segment ab is over `face`, widened by `margin`."""
    enter, leave = 0.0, 1.0
    for edge in range(1, 4):
        here = _height(planes, face, edge, a) - margin
        there = _height(planes, face, edge, b) - margin
        if here > 0 and there > 0:
            return 1.0, 0.0
        if here > 0:
            enter = max(enter, here / (here - there))
        elif there > 0:
            leave = min(leave, here / (here - there))
    return enter, leave


@kernel
def _longest(lines: list[tuple[Point, Point]], normal: Point, least: float) -> tuple[Point, Point]:
    """Return a point of the longest line and the unit vector across it, in the face's plane.

    The longest has the most accurate direction. The vector is zero if none is longer than `least`.
    """
    origin, across = (0.0, 0.0, 0.0), (0.0, 0.0, 0.0)
    for a, b in lines:
        x, y, z = _cross(normal, _minus(b, a))
        size = np.sqrt(x * x + y * y + z * z)
        if size > least:
            least, origin, across = size, a, (x / size, y / size, z / size)
    return origin, across


@kernel
def _polygon_beyond(polygon: list[Point], origin: Point, side: Point, margin: float) -> list[Point]:
    """Return the part of a convex polygon on this `side` of `origin`, if wider than `margin`."""
    kept, reach = [origin][:0], 0.0
    for corner in range(len(polygon)):
        a, b = polygon[corner], polygon[(corner + 1) % len(polygon)]
        here, there = _dot(_minus(a, origin), side), _dot(_minus(b, origin), side)
        reach = max(reach, here)
        if here >= -margin:
            kept.append(a)
        if min(here, there) < -margin and max(here, there) > margin:
            kept.append(_between(a, b, here / (here - there)))
    return kept if reach > margin else kept[:0]


@kernel
def _lines_beyond(
    lines: list[tuple[Point, Point]], origin: Point, side: Point, margin: float
) -> list[tuple[Point, Point]]:
    kept = [(origin, origin)][:0]
    for a, b in lines:
        here, there = _dot(_minus(a, origin), side), _dot(_minus(b, origin), side)
        if max(here, there) > margin:
            if min(here, there) >= 0:
                kept.append((a, b))
            else:
                kept.append((a if here > 0 else b, _between(a, b, here / (here - there))))
    return kept


@kernel
def _sample(polygon: list[Point]) -> Point:
    """Return an unevenly weighted mean of the corners, since another part may touch the centre."""
    mean, total = polygon[0], 0.0
    for corner in range(len(polygon)):
        weight = 1 + (corner * _GOLDEN) % 1
        total += weight
        mean = _between(mean, polygon[corner], weight / total)
    return mean


@kernel
def _width(polygon: list[Point], normal: Point) -> float:
    """Return four times the area over the perimeter, which is one to two times the least width."""
    doubled, perimeter = 0.0, 0.0
    for corner in range(len(polygon)):
        edge = _minus(polygon[(corner + 1) % len(polygon)], polygon[corner])
        doubled += _dot(_cross(_minus(polygon[corner], polygon[0]), edge), normal)
        perimeter += np.sqrt(_dot(edge, edge))
    return 2 * abs(doubled) / perimeter


@inner_kernel
def _span(corners: Floats, planes: Floats, face: int, row: int, other: int) -> tuple[float, float]:
    """Return the least and the greatest height of `other` above the plane `row` of `face`."""
    a = _height(planes, face, row, _corner(corners, other, 0))
    b = _height(planes, face, row, _corner(corners, other, 1))
    c = _height(planes, face, row, _corner(corners, other, 2))
    return min(a, b, c), max(a, b, c)


@inner_kernel
def _height(planes: Floats, face: int, row: int, point: Point) -> float:
    normal = planes[face, row, 0], planes[face, row, 1], planes[face, row, 2]
    return _dot(normal, point) - planes[face, row, 3]


@inner_kernel
def _corner(corners: Floats, face: int, corner: int) -> Point:
    return corners[face, corner, 0], corners[face, corner, 1], corners[face, corner, 2]


@inner_kernel
def _between(a: Point, b: Point, t: float) -> Point:
    return a[0] + t * (b[0] - a[0]), a[1] + t * (b[1] - a[1]), a[2] + t * (b[2] - a[2])


@inner_kernel
def _minus(a: Point, b: Point) -> Point:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@inner_kernel
def _dot(a: Point, b: Point) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inner_kernel
def _cross(a: Point, b: Point) -> Point:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]
