"""The Brenier potential of the conservative scheme, from its value and gradient at cell centres.

Along the axes of the cells, and from the lower corners of the two boxes,

    u(x) = ½ Σ stretchᵢ xᵢ² + w(x),    T(x) = stretch·x + ∇w(x).

Between the centres, w is the soft maximum ε log Σ λ exp(P/ε) of the Taylor polynomials P of the
eight about x, with their trilinear weights λ. Where the map is smooth those agree, and this is
interpolation of second order. Where it jumps, each holds on its own side, and the jump stays sharp.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hessframe.arrays import Floats, Integers
from hessframe.fields.voxels import Voxels
from hessframe.lattice import lifted
from hessframe.machine.compiler import inner_kernel, kernel
from hessframe.machine.threads import in_blocks

BLOCK = 4096
NEWTON_STEPS = 30
STEP_TOLERANCE = 1e-10  # cells
# A preimage more than this many cells from the reverse map's guess is rejected.
MAX_PREIMAGE_DISTANCE = 1.0


class Table(NamedTuple):
    heights: Floats  # w
    shifts: Floats  # ∇w, (..., 3)
    first: Floats  # where the index (0, 0, 0) lies
    spacing: Floats
    stretch: Floats
    epsilon: float


@dataclass(frozen=True, eq=False)
class Potential:
    table: Table  # on the cells about the mass. Beyond them, ∇w is that of the nearest cell
    frame: Floats  # the axes, as columns
    start: Floats  # the lower corner of the source's box
    end: Floats  # and of the target's
    dilation: Floats  # along each axis, of the map whose bias was subtracted
    periods: Floats | None = None  # if any axis wraps, and 0 for the others

    @property
    def cells(self) -> Voxels:
        affine = np.eye(len(self.start) + 1)
        affine[:-1, :-1] = self.frame * self.table.spacing
        affine[:-1, -1] = self.start + self.frame @ self.table.first
        return Voxels(affine, self.table.heights.shape)

    @property
    def base(self) -> Floats:
        """The affine map from box to box."""
        base = np.eye(len(self.start) + 1)
        base[:-1, :-1] = self.frame * self.table.stretch @ self.frame.T
        base[:-1, -1] = self.end - base[:-1, :-1] @ self.start
        return base

    def __call__(self, points: Floats) -> tuple[Floats, Floats]:
        """Return u (m,) and T (m, d) at the rows of `points`, which must be finite."""
        values, images, d = np.empty(len(points)), np.empty((len(points), 3)), len(self.start)
        table, turns = self._solid, self._turns(points)
        placing = np.pad(self.frame, (0, 3 - d)), lifted(self.start), lifted(self.end)
        within = np.ascontiguousarray(lifted(points - turns))
        in_blocks(
            lambda a, b: _evaluate(table, *placing, within[a:b], values[a:b], images[a:b]),
            len(points),
            BLOCK,
        )
        if self.periods is None:
            return values, images[:, :d]
        return values + (turns * (points - turns / 2)).sum(axis=1), images[:, :d] + turns

    def hessians(self, points: Floats) -> Floats:
        local = lifted((points - self._turns(points) - self.start) @ self.frame)
        out, table, d = np.empty((len(points), 3, 3)), self._solid, len(self.start)
        in_blocks(lambda a, b: _hessians(table, local[a:b], out[a:b]), len(points), BLOCK)
        return self.frame @ (out + out.transpose(0, 2, 1))[:, :d, :d] @ self.frame.T / 2

    def preimages(self, images: Floats, guesses: Floats) -> Floats:
        """Return the x near each guess with T(x) = `images`, or the guess if none is found."""
        table, turns = self._solid, self._turns(guesses)
        local = lifted((guesses - turns - self.start) @ self.frame)
        wanted = lifted((images - turns - self.end) @ self.frame)
        in_blocks(lambda a, b: _refine(table, local[a:b], wanted[a:b]), len(local), BLOCK)
        return self.start + local[:, : len(self.start)] @ self.frame.T + turns

    def _turns(self, points: Floats) -> Floats | float:
        """Return the translation, in whole periods, by which each point lies beyond the box."""
        if self.periods is None:
            return 0.0
        return self.periods * np.floor(
            (points - self.start) / np.where(self.periods, self.periods, 1)
        )

    @cached_property
    def _solid(self) -> Table:
        """The table in 3D, as the kernels need it: a plane becomes a slab of two equal layers."""
        heights, shifts, first, spacing, stretch, epsilon = self.table
        if heights.ndim == 3:
            return self.table
        slabs = (np.repeat(each[:, :, None], 2, axis=2) for each in (heights, lifted(shifts)))
        scales = lifted(first), np.append(spacing, 1.0), np.append(stretch, 1.0)
        return Table(next(slabs), next(slabs), *scales, epsilon)


class Scratch(NamedTuple):
    cell: Integers  # (3,), the lowest of the eight centres
    within: Floats  # (3,), how far x lies from it, in cells
    slopes: Floats  # (3, 3)
    weights: Floats  # (8,)
    images: Floats  # (8, 3)


@kernel
def _scratch() -> Scratch:
    cell = np.empty(3, np.uint64)
    return Scratch(cell, np.empty(3), np.empty((3, 3)), np.empty(8), np.empty((8, 3)))


@kernel
def _evaluate(
    table: Table,
    frame: Floats,
    start: Floats,
    end: Floats,
    points: Floats,
    values: Floats,
    images: Floats,
) -> None:
    scratch, x, y = _scratch(), np.empty(3), np.empty(3)
    for at in range(len(points)):
        for axis in range(3):
            x[axis] = 0
            for other in range(3):
                x[axis] += frame[other, axis] * (points[at, other] - start[other])
        values[at] = _value(table, x, y, scratch)
        for axis in range(3):
            values[at] += end[axis] * (points[at, axis] - start[axis])
            turned = frame[axis, 0] * y[0] + frame[axis, 1] * y[1] + frame[axis, 2] * y[2]
            images[at, axis] = end[axis] + turned


@inner_kernel
def _value(table: Table, x: Floats, image: Floats, scratch: Scratch) -> float:
    """Return u(x), and write T(x) to `image`."""
    heights, shifts, first, spacing, stretch, epsilon = table
    cell, within, slopes, exponents, images = scratch
    _locate(table, x, cell, within)
    _slopes(shifts, spacing, cell, within, True, slopes)
    top = -np.inf
    for corner in range(8):
        a, b, c = corner >> 2, corner >> 1 & 1, corner & 1
        i, j, k = cell[0] + np.uint64(a), cell[1] + np.uint64(b), cell[2] + np.uint64(c)
        arm = (
            (within[0] - a) * spacing[0],
            (within[1] - b) * spacing[1],
            (within[2] - c) * spacing[2],
        )
        height = heights[i, j, k]
        for axis in range(3):
            change = slopes[axis, 0] * arm[0] + slopes[axis, 1] * arm[1] + slopes[axis, 2] * arm[2]
            images[corner, axis] = shifts[i, j, k, axis] + change
            height += (shifts[i, j, k, axis] + change / 2) * arm[axis]
        exponents[corner] = height
        if _weight(within, corner) > 0:
            top = max(top, height)
    total, image[:] = 0.0, 0
    for corner in range(8):
        weight = _weight(within, corner) * np.exp(min(exponents[corner] - top, 0) / epsilon)
        total += weight
        for axis in range(3):
            image[axis] += weight * images[corner, axis]
    value = top + epsilon * np.log(total)
    for axis in range(3):
        beyond = x[axis] - first[axis] - (cell[axis] + within[axis]) * spacing[axis]
        value += image[axis] / total * beyond + stretch[axis] * x[axis] ** 2 / 2
        image[axis] = image[axis] / total + stretch[axis] * x[axis]
    return value


@inner_kernel
def _locate(table: Table, x: Floats, cell: Integers, within: Floats) -> None:
    for axis in range(3):
        last = table.heights.shape[axis] - 1
        place = min(max((x[axis] - table.first[axis]) / table.spacing[axis], 0), last)
        cell[axis] = min(int(place), last - 1)
        within[axis] = place - cell[axis]


@inner_kernel
def _weight(within: Floats, corner: int) -> float:
    return (
        (within[0] if corner & 4 else 1 - within[0])
        * (within[1] if corner & 2 else 1 - within[1])
        * (within[2] if corner & 1 else 1 - within[2])
    )


@inner_kernel
def _slopes(
    shifts: Floats, spacing: Floats, cell: Integers, within: Floats, gentle: bool, out: Floats
) -> None:
    """Write D²w to `out`, interpolated from differences at the centres.

    Each is the mean of the two one-sided differences or, if `gentle`, their minmod, which ignores a
    jump.
    """
    flat, (_, ny, nz, _) = shifts.reshape(shifts.size), shifts.shape
    strides, out[:] = (3 * ny * nz, 3 * nz, 3), 0
    for corner in range(8):
        index = (
            np.int64(cell[0]) + (corner >> 2),
            np.int64(cell[1]) + (corner >> 1 & 1),
            np.int64(cell[2]) + (corner & 1),
        )
        at, weight = 3 * ((index[0] * ny + index[1]) * nz + index[2]), _weight(within, corner)
        for across in range(3):
            stride, share = strides[across], weight / spacing[across]
            before = at - stride if index[across] > 0 else at
            after = at if index[across] < shifts.shape[across] - 1 else at - stride
            for axis in range(3):
                back = flat[np.uint64(before + stride + axis)] - flat[np.uint64(before + axis)]
                forth = flat[np.uint64(after + stride + axis)] - flat[np.uint64(after + axis)]
                least = max(min(back, forth), min(max(back, forth), np.float32(0)))
                out[axis, across] += share * (least if gentle else (back + forth) / 2)


@kernel
def _hessians(table: Table, points: Floats, out: Floats) -> None:
    cell, within, _, _, _ = _scratch()
    for at in range(len(points)):
        _locate(table, points[at], cell, within)
        _slopes(table.shifts, table.spacing, cell, within, False, out[at])
        for axis in range(3):
            out[at, axis, axis] += table.stretch[axis]


@kernel
def _refine(table: Table, points: Floats, wanted: Floats) -> None:
    """Solve T(x) = `wanted` in place in `points`, by Broyden's method from the guess's Hessian."""
    scratch, slopes = _scratch(), np.empty((3, 3))
    x, miss, step = np.empty(3), np.empty(3), np.empty(3)
    for at in range(len(points)):
        x[:] = points[at]
        for turn in range(NEWTON_STEPS):
            _value(table, x, miss, scratch)
            if turn == 0:
                _slopes(table.shifts, table.spacing, scratch.cell, scratch.within, False, slopes)
            for axis in range(3):
                miss[axis] -= wanted[at, axis]
                if turn == 0:
                    slopes[axis, axis] += table.stretch[axis]
                    continue
                scale = miss[axis] / (step[0] ** 2 + step[1] ** 2 + step[2] ** 2)
                for other in range(3):
                    slopes[axis, other] += scale * step[other]
            _newton_step(slopes, miss, step)
            moved = strayed = 0.0
            for axis in range(3):
                x[axis] += step[axis]
                moved += (step[axis] / table.spacing[axis]) ** 2
                strayed += ((x[axis] - points[at, axis]) / table.spacing[axis]) ** 2
            if not strayed < MAX_PREIMAGE_DISTANCE**2:
                break
            if moved < STEP_TOLERANCE**2:
                points[at] = x
                break


@inner_kernel
def _newton_step(matrix: Floats, miss: Floats, step: Floats) -> None:
    """Write −matrix⁻¹·miss to `step`, by Cramer's rule."""
    determinant = 0.0
    for i in range(3):
        j, k, step[i] = (i + 1) % 3, (i + 2) % 3, 0
        for a in range(3):
            b, c = (a + 1) % 3, (a + 2) % 3
            cofactor = matrix[b, j] * matrix[c, k] - matrix[b, k] * matrix[c, j]
            step[i] -= cofactor * miss[a]
            determinant += cofactor * matrix[a, i] / 3
    for i in range(3):
        step[i] /= determinant
