"""Value, gradient and Hessian in a cell, blended from the same at its eight corners.

With the trilinear weights wᵢ of x, and the jets (uᵢ, gᵢ, Hᵢ) at the corners xᵢ,

    u(x) = Σ wᵢ (uᵢ + ½ gᵢ·(x − xᵢ)),      ∇u(x) = Σ wᵢ gᵢ,      D²u(x) = Σ wᵢ Hᵢ.

For a u of fourth order the jets come from five points, and the blends take one more term each:

    u(x) = Σ wᵢ (uᵢ + ⅔ gᵢ·d + ⅙ dᵀHᵢd),      ∇u(x) = Σ wᵢ (gᵢ + ½ Hᵢd),      with d = x − xᵢ.

All three are continuous and exact for quadratics. The gradient is a mean of its neighbours, so it
does not overshoot at a kink. A core node has its jet from centred differences and a rim node from
its polynomial; any other corner borrows the polynomial of the nearest node on the same side of the
boundary. A jet is the first ten coefficients of a polynomial of `fits`, in lattice units.
"""

from typing import NamedTuple

import numpy as np

from hessframe.arrays import Floats, Integers
from hessframe.machine.compiler import inner_kernel, kernel
from hessframe.solution.interpolation.fits import Boundary
from hessframe.solution.interpolation.graph import CORE, Neighbourhoods

# What to evaluate. SLOPES is the gradient followed by its own derivatives along x, y and z, which
# differ from the blended Hessian by O(h) and are what Newton's method needs.
VALUE, GRADIENT, HESSIAN, SLOPES = range(4)
COLUMNS = (1, 3, 6, 12)
Mode = tuple[int, bool]  # the kind, and whether u is of fourth order


class Rim(NamedTuple):
    slots: Integers
    polynomials: Floats
    misses: Boundary  # the values at boundary points less the blend there


@kernel
def blend_core(
    grid: Floats, slots: Integers, positions: Floats, chosen: Integers, mode: Mode, out: Floats
) -> None:
    """Fill the rows `chosen` of `out`, whose cells have only core nodes as corners."""
    jets, deep = np.empty((8, 10)), _depth(grid)
    for point in chosen:
        x, y, z = positions[point, 0], positions[point, 1], positions[point, 2]
        i, j, k = int(x), int(y), int(z)
        for corner in range(8):
            a, b, c = i + (corner >> 2), j + (corner >> 1 & 1), k + (corner & deep)
            _centred(grid, slots, a, b, c, mode, jets, corner)
        _blend(jets, x - i, y - j, z - k, mode, out, point)


@kernel
def blend_rim(
    grid: Floats,
    rim: Rim,
    around: Neighbourhoods,
    groups: Integers,
    positions: Floats,
    chosen: Integers,
    mode: Mode,
    out: Floats,
) -> None:
    """Fill the rows `chosen[groups[g] : groups[g + 1]]` of `out` from neighbourhood g alone."""
    jets = np.empty((8, 10))
    for group in range(len(groups) - 1):
        members = around.members[around.starts[group] : around.starts[group + 1]]
        cell = (-1, -1, -1)
        for point in chosen[groups[group] : groups[group + 1]]:
            x, y, z = positions[point, 0], positions[point, 1], positions[point, 2]
            i, j, k = int(x), int(y), int(z)
            if cell != (i, j, k):
                cell = (i, j, k)
                _corner_jets(grid, rim, members, i, j, k, mode, jets)
            _blend(jets, x - i, y - j, z - k, mode, out, point)
            if mode[0] == VALUE and len(rim.misses.values):
                out[point, 0] += _spread_misses(rim, members, x, y, z)


@inner_kernel
def _depth(grid: Floats) -> int:
    """Return the index step along z: 1 in space, and 0 in a plane."""
    return int(grid.shape[2] > 3)


@kernel
def _corner_jets(
    grid: Floats, rim: Rim, members: Integers, i: int, j: int, k: int, mode: Mode, jets: Floats
) -> None:
    deep = _depth(grid)
    for corner in range(8):
        x, y, z = i + (corner >> 2), j + (corner >> 1 & 1), k + (corner & deep)
        best, slot, a, b, c = 1 << 60, 0, 0, 0, 0
        for member in range(len(members)):
            p, q, r = x - members[member, 0], y - members[member, 1], z - members[member, 2]
            gap = p * p + q * q + r * r
            if gap <= best:
                other = rim.slots[x - p, y - q, z - r]
                # Ties go by slot, so that all the cells about a corner choose the same node.
                if (other != CORE or gap == 0) and (gap < best or other < slot):
                    best, slot, a, b, c = gap, other, p, q, r
                if best == 0:
                    break
        if slot == CORE:
            _centred(grid, rim.slots, x, y, z, mode, jets, corner)
        else:
            _shifted(rim.polynomials[slot], a, b, c, jets[corner])


@kernel
def _centred(
    grid: Floats, slots: Integers, i: int, j: int, k: int, mode: Mode, jets: Floats, corner: int
) -> None:
    # Unsigned indices spare numba's test for negative ones.
    x, y, z = np.uint64(i), np.uint64(j), np.uint64(k)
    east, north, up = np.uint64(i + 1), np.uint64(j + 1), np.uint64(k + _depth(grid))
    west, south, down = np.uint64(i - 1), np.uint64(j - 1), np.uint64(k - _depth(grid))
    u = jets[corner, 0] = grid[x, y, z]
    if mode[0] != HESSIAN:
        jets[corner, 1] = (grid[east, y, z] - grid[west, y, z]) / 2
        jets[corner, 2] = (grid[x, north, z] - grid[x, south, z]) / 2
        jets[corner, 3] = (grid[x, y, up] - grid[x, y, down]) / 2
        if not mode[1]:
            return
        for axis in range(2 + _depth(grid)):
            jets[corner, 1 + axis] -= _third(grid, slots, (i, j, k), axis) / 6
    jets[corner, 4] = (grid[east, y, z] - u) + (grid[west, y, z] - u)
    jets[corner, 5] = (grid[x, north, z] - u) + (grid[x, south, z] - u)
    jets[corner, 6] = (grid[x, y, up] - u) + (grid[x, y, down] - u)
    jets[corner, 7] = (
        grid[east, north, z] - grid[east, south, z] - grid[west, north, z] + grid[west, south, z]
    ) / 4
    jets[corner, 8] = (
        grid[east, y, up] - grid[east, y, down] - grid[west, y, up] + grid[west, y, down]
    ) / 4
    jets[corner, 9] = (
        grid[x, north, up] - grid[x, north, down] - grid[x, south, up] + grid[x, south, down]
    ) / 4


@kernel
def _third(grid: Floats, slots: Integers, node: tuple[int, int, int], axis: int) -> float:
    """Return the third difference at a core node: centred, or one-sided towards the core."""
    i, j, k = node
    a, b, c = 1 * (axis == 0), 1 * (axis == 1), 1 * (axis == 2)
    total, sides = 0.0, 0
    for way in (1, -1):
        p, q, r = way * a, way * b, way * c
        if slots[i + p, j + q, k + r] == CORE:
            outer = grid[i + 2 * p, j + 2 * q, k + 2 * r] - grid[i - p, j - q, k - r]
            total, sides = (
                total + way * (outer - 3 * (grid[i + p, j + q, k + r] - grid[node])),
                sides + 1,
            )
    return total / max(sides, 1)


@kernel
def _shifted(p: Floats, x: int, y: int, z: int, jet: Floats) -> None:
    """Write the jet of the cubic `p` at (x, y, z) to `jet`."""
    jet[4] = p[4] + p[10] * x + p[13] * y + p[14] * z
    jet[5] = p[5] + p[15] * x + p[11] * y + p[16] * z
    jet[6] = p[6] + p[17] * x + p[18] * y + p[12] * z
    jet[7] = p[7] + p[13] * x + p[15] * y + p[19] * z
    jet[8] = p[8] + p[14] * x + p[19] * y + p[17] * z
    jet[9] = p[9] + p[19] * x + p[16] * y + p[18] * z
    jet[0] = p[0]
    for axis, (along_x, along_y, along_z) in enumerate(((4, 7, 8), (7, 5, 9), (8, 9, 6))):
        # Along the segment the Hessian is linear, so these two rules integrate it exactly.
        start = p[along_x] * x + p[along_y] * y + p[along_z] * z
        end = jet[along_x] * x + jet[along_y] * y + jet[along_z] * z
        jet[1 + axis] = p[1 + axis] + (start + end) / 2
        jet[0] += (p[1 + axis] + start / 3 + end / 6) * (x, y, z)[axis]


@kernel
def _blend(jets: Floats, x: float, y: float, z: float, mode: Mode, out: Floats, point: int) -> None:
    kind, sharp = mode
    for column in range(out.shape[1]):
        out[point, column] = 0.0
    for corner in range(8):
        i, j, k = corner >> 2, corner >> 1 & 1, corner & 1
        a, b, c = x if i else 1 - x, y if j else 1 - y, z if k else 1 - z
        bent = (0.0, 0.0, 0.0)  # H·d
        if sharp and kind != HESSIAN:
            bent = (
                jets[corner, 4] * (x - i) + jets[corner, 7] * (y - j) + jets[corner, 8] * (z - k),
                jets[corner, 7] * (x - i) + jets[corner, 5] * (y - j) + jets[corner, 9] * (z - k),
                jets[corner, 8] * (x - i) + jets[corner, 9] * (y - j) + jets[corner, 6] * (z - k),
            )
        if kind == VALUE:
            rise = jets[corner, 1] * (x - i) + jets[corner, 2] * (y - j) + jets[corner, 3] * (z - k)
            bend = bent[0] * (x - i) + bent[1] * (y - j) + bent[2] * (z - k)
            out[point, 0] += a * b * c * (jets[corner, 0] + (rise / 2 + sharp * (rise + bend) / 6))
        elif kind == HESSIAN:
            for column in range(6):
                out[point, column] += a * b * c * jets[corner, 4 + column]
        else:
            for axis in range(3):
                slope = jets[corner, 1 + axis]
                out[point, axis] += a * b * c * (slope + bent[axis] / 2)
                if kind == SLOPES:
                    out[point, 3 + 3 * axis] += (2 * i - 1) * b * c * slope
                    out[point, 4 + 3 * axis] += (2 * j - 1) * a * c * slope
                    out[point, 5 + 3 * axis] += (2 * k - 1) * a * b * slope


@kernel
def _spread_misses(rim: Rim, members: Integers, x: float, y: float, z: float) -> float:
    """Return Shepard's interpolant of the boundary misfits at (x, y, z).

    It vanishes at nodes, and beyond one cell from the boundary points.
    """
    misses = rim.misses
    total, weights = 0.0, 1.0
    for member in range(len(members)):
        i, j, k = members[member, 0], members[member, 1], members[member, 2]
        gap = (i - x) * (i - x) + (j - y) * (j - y) + (k - z) * (k - z)
        if gap == 0:
            return 0.0
        weights += _closeness(gap)
        if gap < 9 and rim.slots[i, j, k] != CORE:
            slot = rim.slots[i, j, k]
            for point in range(misses.starts[slot], misses.starts[slot + 1]):
                a, b = misses.positions[point, 0] - x, misses.positions[point, 1] - y
                c = misses.positions[point, 2] - z
                weight = _closeness(a * a + b * b + c * c)
                total, weights = total + weight * misses.values[point], weights + weight
    return total / weights


@kernel
def _closeness(gap: float) -> float:
    return (1 - gap) * (1 - gap) / (gap + 1e-100) if gap < 1 else 0.0
