"""The kernels that walk a tree of triangles. `triangles` builds the tree."""

from typing import NamedTuple

import numpy as np

from hessframe.arrays import Floats, Integers, Mask
from hessframe.machine.compiler import kernel

LEAF = 4  # triangles, which cost about as much to test as two more boxes
DEPTH = 64  # of the stack: the tree is balanced, so no mesh fills it


class Tree(NamedTuple):
    boxes: Floats  # (nodes, 2, 3)
    corners: Floats  # (m, 3, 3)
    planes: Floats  # (m, 4, 4): of each face and of its edges; NaN if it has no area


class Shells(NamedTuple):
    """Closed surfaces, each of which contains the points where its winding number is not zero.

    The solid is the union of the parts, and a part is one shell less the shells of its cavities.
    """

    of_face: Integers  # (m,)
    oriented: Mask  # of each shell; if not, it holds the points beneath an odd number of its faces
    owners: Integers  # of each shell: itself, or the shell in which it is a cavity


@kernel
def closest(tree: Tree, points: Floats, reach: float, feet: Floats, faces: Integers) -> None:
    """Write each point's nearest point and face to `feet` and `faces`; NaN and −1 past `reach`."""
    boxes, corners, planes = tree
    leaves, stack, floors = len(boxes) // 2, np.empty(DEPTH, np.int64), np.empty(DEPTH)
    for i in range(len(points)):
        x, y, z = points[i, 0], points[i, 1], points[i, 2]
        best, face, fx, fy, fz = reach * reach, -1, np.nan, np.nan, np.nan
        stack[0], floors[0], top = 1, 0.0, 1 if np.isfinite(x + y + z) else 0
        while top:
            top -= 1
            node = stack[top]
            if floors[top] >= best:
                continue
            if node < leaves:
                left = right = 0.0
                for axis in range(3):
                    p = points[i, axis]
                    left += (
                        max(boxes[2 * node, 0, axis] - p, p - boxes[2 * node, 1, axis], 0.0) ** 2
                    )
                    right += (
                        max(boxes[2 * node + 1, 0, axis] - p, p - boxes[2 * node + 1, 1, axis], 0.0)
                        ** 2
                    )
                nearer = 2 * node + (right < left)
                stack[top], floors[top] = nearer ^ 1, max(left, right)
                stack[top + 1], floors[top + 1] = nearer, min(left, right)
                top += 2
                continue
            for j in range(LEAF * (node - leaves), min(LEAF * (node - leaves + 1), len(corners))):
                height = _height(planes, j, 0, x, y, z)
                if not height * height < best:
                    continue
                within = True
                for edge in range(3):
                    past = _height(planes, j, edge + 1, x, y, z)
                    within &= past <= 0
                    if past > 0 and past * past + height * height < best:
                        u, v, w = _on_edge(corners, j, edge, x, y, z)
                        square = (x - u) ** 2 + (y - v) ** 2 + (z - w) ** 2
                        if square < best:
                            best, face, fx, fy, fz = square, j, u, v, w
                if within:
                    best, face = height * height, j
                    fx = x - height * planes[j, 0, 0]
                    fy = y - height * planes[j, 0, 1]
                    fz = z - height * planes[j, 0, 2]
        feet[i, 0], feet[i, 1], feet[i, 2], faces[i] = fx, fy, fz, face


@kernel
def stamp(tree: Tree, origin: Floats, h: float, reach: float, first: int, squares: Floats) -> None:
    """Lower `squares`, on the planes of a lattice from `first` on, to the squared distances.

    Each face visits only the stretch of each column that may lie within `reach` of it.
    """
    _, corners, planes = tree
    low, high = np.empty(3, np.int64), np.empty(3, np.int64)
    for face in range(len(corners)):
        if np.isnan(planes[face, 0, 0]):
            continue
        for axis in range(3):
            a, b, c = corners[face, 0, axis], corners[face, 1, axis], corners[face, 2, axis]
            skipped = first if axis == 0 else 0
            low[axis] = max(np.ceil((min(a, b, c) - reach - origin[axis]) / h) - skipped, 0.0)
            top = np.floor((max(a, b, c) + reach - origin[axis]) / h) - skipped
            high[axis] = min(top, squares.shape[axis] - 1.0)
        for i in range(low[0], high[0] + 1):
            for j in range(low[1], high[1] + 1):
                x, y = origin[0] + h * (i + first), origin[1] + h * j
                start, stop = float(low[2]), float(high[2])
                for bound in range(5):  # beneath each of the four planes, and above the face's
                    row, sign = bound % 4, 1.0 if bound < 4 else -1.0
                    room = reach - sign * _height(planes, face, row, x, y, origin[2])
                    slope = sign * h * planes[face, row, 2]
                    if slope > 0:
                        stop = min(stop, room / slope)
                    elif slope < 0:
                        start = max(start, room / slope)
                    elif room < 0:
                        stop = -1.0
                if start > stop:
                    continue
                for k in range(int(np.ceil(start)), int(stop) + 1):
                    z = origin[2] + h * k
                    height, best, within = _height(planes, face, 0, x, y, z), squares[i, j, k], True
                    if height * height >= best:
                        continue
                    for edge in range(3):
                        past = _height(planes, face, edge + 1, x, y, z)
                        within &= past <= 0
                        if past > 0 and past * past + height * height < best:
                            u, v, w = _on_edge(corners, face, edge, x, y, z)
                            best = min(best, (x - u) ** 2 + (y - v) ** 2 + (z - w) ** 2)
                    squares[i, j, k] = height * height if within else best


@kernel
def hits(
    tree: Tree,
    origins: Floats,
    vectors: Floats,
    rounding: float,
    slack: float,
    t: Floats,
    faces: Integers,
) -> None:
    """Replace each `t` by the next at which its segment meets a face, or by inf.

    Faces are widened by `slack`, so no segment slips through an edge or a vertex.
    """
    boxes, corners, planes = tree
    leaves, stack = len(boxes) // 2, np.empty(DEPTH, np.int64)
    for i in range(len(origins)):
        x, y, z = origins[i, 0], origins[i, 1], origins[i, 2]
        u, v, w = vectors[i, 0], vectors[i, 1], vectors[i, 2]
        # A zero component is taken as tiny, since 0 · inf would be NaN.
        du, dv, dw = 1 / (u or 1e-200), 1 / (v or 1e-200), 1 / (w or 1e-200)
        sx, sy, sz = int(du < 0), int(dv < 0), int(dw < 0)
        after, best, face = t[i], np.inf, -1
        stack[0], top = 1, 1
        while top:
            top -= 1
            node = stack[top]
            enter = max(
                (boxes[node, sx, 0] - x) * du,
                (boxes[node, sy, 1] - y) * dv,
                (boxes[node, sz, 2] - z) * dw,
                after,
            )
            leave = min(
                (boxes[node, 1 - sx, 0] - x) * du,
                (boxes[node, 1 - sy, 1] - y) * dv,
                (boxes[node, 1 - sz, 2] - z) * dw,
                min(best, 1.0),
            )
            if not enter <= leave:
                continue
            if node < leaves:
                stack[top], stack[top + 1] = 2 * node, 2 * node + 1
                top += 2
                continue
            for j in range(LEAF * (node - leaves), min(LEAF * (node - leaves + 1), len(corners))):
                start, end = (
                    _height(planes, j, 0, x, y, z),
                    _height(planes, j, 0, x + u, y + v, z + w),
                )
                if abs(end) <= rounding:
                    s = 1.0
                elif start * end < 0:
                    s = start / (start - end)
                else:
                    continue
                if after < s < best:
                    past = -np.inf
                    for edge in range(1, 4):
                        past = max(past, _height(planes, j, edge, x + s * u, y + s * v, z + s * w))
                    if past <= slack:
                        best, face = s, j
        t[i], faces[i] = best, face


@kernel
def enclosed(tree: Tree, shells: Shells, points: Floats, lifts: Floats, inside: Mask) -> None:
    """Set inside[i, k] if the solid holds points[i] raised by lifts[k], which ascend from zero.

    A shell's winding number is the count of its faces above the point, signed by their orientation.
    Whether a face covers a point is decided edge by edge, in the same way from both faces of an
    edge, so rounding cannot count a crossing twice or lose it.
    """
    boxes, corners, planes = tree
    leaves, stack = len(boxes) // 2, np.empty(DEPTH, np.int64)
    of_face, oriented, owners = shells
    windings, filled = np.zeros(len(owners), np.int64), np.zeros(len(owners), np.int64)
    # The faces just above each lift form a linked list. Its rows are (next row, shell, turn).
    heads, met = np.empty(len(lifts), np.int64), np.empty((len(corners), 3), np.int64)
    for i in range(len(points)):
        x, y, z = points[i, 0], points[i, 1], points[i, 2]
        for k in range(len(lifts)):
            heads[k] = -1
        stack[0], top, count = 1, 1, 0
        while top:
            top -= 1
            node = stack[top]
            if not (
                boxes[node, 0, 0] <= x <= boxes[node, 1, 0]
                and boxes[node, 0, 1] <= y <= boxes[node, 1, 1]
                and z <= boxes[node, 1, 2]
            ):
                continue
            if node < leaves:
                stack[top], stack[top + 1] = 2 * node, 2 * node + 1
                top += 2
                continue
            for j in range(LEAF * (node - leaves), min(LEAF * (node - leaves + 1), len(corners))):
                covers = 0
                for a in range(3):
                    b = (a + 1) % 3
                    ay, by = corners[j, a, 1] - y, corners[j, b, 1] - y
                    if (ay > 0) != (by > 0):
                        turn = (corners[j, a, 0] - x) * by - (corners[j, b, 0] - x) * ay
                        covers += int(turn > 0) if by > 0 else -int(turn < 0)
                if not covers:
                    continue
                low = min(corners[j, 0, 2], corners[j, 1, 2], corners[j, 2, 2])
                high = max(corners[j, 0, 2], corners[j, 1, 2], corners[j, 2, 2])
                height = -_height(planes, j, 0, x, y, 0.0) / planes[j, 0, 2]
                height = min(height, high) if height > low else low
                k = -1
                while k + 1 < len(lifts) and z + lifts[k + 1] < height:
                    k += 1
                if k >= 0:
                    met[count, 0], met[count, 1], met[count, 2] = heads[k], of_face[j], covers
                    heads[k] = count
                    count += 1

        parts = 0  # the number of parts that contain the point
        for k in range(len(lifts) - 1, -1, -1):
            row = heads[k]
            while row >= 0:
                shell, before = met[row, 1], windings[met[row, 1]]
                windings[shell] = before + met[row, 2] if oriented[shell] else 1 - before
                entered, owner = int(windings[shell] != 0) - int(before != 0), owners[shell]
                parts -= filled[owner] == 1
                filled[owner] += entered if owner == shell else -entered
                parts += filled[owner] == 1
                row = met[row, 0]
            inside[i, k] = parts > 0
        for row in range(count):
            windings[met[row, 1]] = filled[owners[met[row, 1]]] = 0


@kernel
def _height(planes: Floats, face: int, row: int, x: float, y: float, z: float) -> float:
    along = planes[face, row, 0] * x + planes[face, row, 1] * y + planes[face, row, 2] * z
    return along - planes[face, row, 3]


@kernel
def _on_edge(
    corners: Floats, face: int, edge: int, x: float, y: float, z: float
) -> tuple[float, float, float]:
    a, b, c = corners[face, edge, 0], corners[face, edge, 1], corners[face, edge, 2]
    end = (edge + 1) % 3
    u, v, w = corners[face, end, 0] - a, corners[face, end, 1] - b, corners[face, end, 2] - c
    s = ((x - a) * u + (y - b) * v + (z - c) * w) / (u * u + v * v + w * w)
    s = min(max(s, 0.0), 1.0)
    return a + s * u, b + s * v, c + s * w
