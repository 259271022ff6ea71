"""The paper's neighbours: in each octant about a direction ν, the point best aligned with ±ν.

In the frame (ν, ν₂, ν₃) a point at (x, y, z) from the centre has the misalignment θ² + ψ², with
tan θ = y/|x| and tan ψ = z/√(x² + y²). Octants are closed, so a point on the line of ν serves all
four on its side. Of equally aligned points the nearest wins. Octant 4·[x < 0] + 2·[y < 0] + [z < 0]
is searched to its own reach. Lengths are in cells.
"""

from typing import NamedTuple

import numpy as np

from hessframe.arrays import Floats, Integers
from hessframe.machine.compiler import kernel
from hessframe.reference.cloud import OFFSET, ROUNDING, Buckets

WALL = 1e-7  # a point this near to an octant's wall lies on it
SLICE = 2.0  # the cone about ν is searched in slices this thick, and narrows as points are found
CONES = (0.15, 0.3, 0.6, 1.2, 1e3)  # the slopes of the cones tried in turn


class OctantPoints(NamedTuple):
    points: Integers  # (m, 8), −1 for an empty octant
    offsets: Floats  # (m, 8, 3): x, y, z


def axes_about(vectors: Floats, turn: float = 0) -> Floats:
    """Return orthonormal rows ν, ν₂, ν₃ (m, 3, 3) for each vector, rotated by `turn` about it."""
    first = vectors / np.linalg.norm(vectors, axis=1, keepdims=True)
    second = np.cross(first, np.eye(3)[np.argmin(np.abs(first).round(6), axis=1)])
    second /= np.linalg.norm(second, axis=1, keepdims=True)
    second = np.cos(turn) * second + np.sin(turn) * np.cross(first, second)
    return np.stack([first, second, np.cross(first, second)], axis=1)


@kernel
def best_aligned(
    buckets: Buckets, index: Integers, centres: Floats, axes: Floats, steps: Integers, reach: Floats
) -> OctantPoints:
    """Return the neighbours of `centres` (m, 3) about `axes` (m, 3, 3), within `reach` (m, 8).

    `steps` (m, 3) is ν in whole cells if the centre is a node and ν a lattice direction, else 0.
    A node at ± that step spares the search on its side.
    """
    found = OctantPoints(np.empty((len(centres), 8), np.int32), np.zeros((len(centres), 8, 3)))
    angles, slopes = np.empty(4), np.empty(4)
    for p in range(len(centres)):
        for first, sign in ((0, 1), (4, -1)):
            points = found.points[p, first : first + 4]
            offsets = found.offsets[p, first : first + 4]
            limits = reach[p, first : first + 4]
            length = np.sqrt(steps[p, 0] ** 2 + steps[p, 1] ** 2 + steps[p, 2] ** 2)
            aligned = -1
            if 0 < length <= min(limits[0], limits[1], limits[2], limits[3]):
                aligned = _node_at(index, centres[p], steps[p], sign)
            for quadrant in range(4):
                points[quadrant], angles[quadrant] = aligned, np.inf
                offsets[quadrant, 0] = sign * length if aligned >= 0 else 0.0
            if aligned >= 0:
                continue
            for cone in CONES:
                for quadrant in range(4):
                    slopes[quadrant] = _slope(angles[quadrant], cone)
                _search(
                    buckets, index, centres[p], axes[p], sign, limits,
                    angles, slopes, points, offsets,
                )  # fmt: skip
                if max(slopes[0], slopes[1], slopes[2], slopes[3]) < cone:
                    break
    return found


@kernel
def _node_at(index: Integers, centre: Floats, step: Integers, sign: int) -> int:
    i = int(centre[0]) + sign * step[0]
    j = int(centre[1]) + sign * step[1]
    k = int(centre[2]) + sign * step[2]
    if 0 <= i < index.shape[0] and 0 <= j < index.shape[1] and 0 <= k < index.shape[2]:
        return index[i, j, k]
    return -1


@kernel
def _slope(angle: float, cone: float) -> float:
    """Return the slope of a cone that holds every point better than `angle`, capped at `cone`.

    The cone of half-angle `angle` suffices, since the true angle to ν is at most √(θ² + ψ²).
    """
    return min(np.tan(angle), cone) if angle < 1.57 else cone


@kernel
def _cells(centre: float, along: float, near: float, far: float, radius: float, size: int) -> range:
    """Return the cells, on one axis of the lattice, that a slice of a cylinder about ν touches."""
    middle = centre + along * (near + far) / 2 + OFFSET
    half = abs(along) * (far - near) / 2 + radius * np.sqrt(max(1 - along * along, 0.0)) + ROUNDING
    return range(int(min(max(middle - half, 0.0), size)), int(min(middle + half + 1, size)))


@kernel
def _search(
    buckets: Buckets,
    index: Integers,
    centre: Floats,
    axes: Floats,
    sign: int,
    limits: Floats,
    angles: Floats,
    slopes: Floats,
    points: Integers,
    offsets: Floats,
) -> None:
    """Improve the four neighbours on one side by the points within each quadrant's slope."""
    start, members, coordinates = buckets
    nx, ny, nz = index.shape
    cx, cy, cz = centre[0], centre[1], centre[2]
    ax, ay, az = sign * axes[0, 0], sign * axes[0, 1], sign * axes[0, 2]
    reach = max(limits[0], limits[1], limits[2], limits[3]) + ROUNDING
    slope = max(slopes[0], slopes[1], slopes[2], slopes[3])
    near = ROUNDING
    while near < reach:
        far = min(near + SLICE, reach)
        radius = min(far * slope, reach)
        run = _cells(cz, az, near, far, radius, nz)
        columns = _cells(cy, ay, near, far, radius, ny)
        for i in _cells(cx, ax, near, far, radius, nx):
            for j in columns:
                row = (i * ny + j) * nz
                for member in range(start[row + run.start], start[row + max(run.stop, run.start)]):
                    at = np.uint32(member)
                    dx, dy = coordinates[at, 0] - cx, coordinates[at, 1] - cy
                    dz = coordinates[at, 2] - cz
                    x, square = dx * ax + dy * ay + dz * az, dx * dx + dy * dy + dz * dz
                    aside = square - x * x - 1e-12
                    if (aside > (slope * x) ** 2) | (x <= near) | (x > far):
                        continue
                    y = dx * axes[1, 0] + dy * axes[1, 1] + dz * axes[1, 2]
                    z = dx * axes[2, 0] + dy * axes[2, 1] + dz * axes[2, 2]
                    y, z = y if abs(y) > WALL else 0.0, z if abs(z) > WALL else 0.0
                    for quadrant in range(4):
                        if (
                            (y * (1 - (quadrant & 2)) < 0)
                            | (z * (1 - 2 * (quadrant & 1)) < 0)
                            | (aside > (slopes[quadrant] * x) ** 2)
                            | (square > (limits[quadrant] + ROUNDING) ** 2)
                        ):
                            continue
                        theta, psi = np.arctan(y / x), np.arctan(z / np.sqrt(x * x + y * y))
                        angle = np.sqrt(theta * theta + psi * psi) + ROUNDING * x
                        if angle < angles[quadrant] - 0.1 * ROUNDING:
                            angles[quadrant], points[quadrant] = angle, members[at]
                            slopes[quadrant] = _slope(angle, slopes[quadrant])
                            offsets[quadrant, 0] = sign * x
                            offsets[quadrant, 1], offsets[quadrant, 2] = y, z
                            slope = max(slopes[0], slopes[1], slopes[2], slopes[3])
        near = far
