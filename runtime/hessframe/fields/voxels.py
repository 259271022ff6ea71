"""A regular grid anywhere: the index (i, j, k) lies at affine·(i, j, k, 1), as in NIfTI.

In the plane the index has two entries, and `affine` is (3, 3).
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np

from hessframe.arrays import Floats, Integers
from hessframe.machine.threads import in_blocks

BLOCK = 1 << 15
PLANE = (0, 1, 3)  # the rows and columns of an affine (4, 4) that concern x and y
PARALLEL = 1e-5  # radians: NIfTI keeps directions as float32


@dataclass(frozen=True, eq=False)
class Voxels:
    affine: Floats  # (4, 4)
    shape: tuple[int, ...]
    cell_centered: bool = True  # or the box ends at the outermost indices, and halves their cells
    periodic: tuple[int, ...] = ()  # the axes along which mass that leaves comes back

    @classmethod
    def filling(
        cls, lower: Floats, upper: Floats, counts: Integers, frame: Floats | None = None
    ) -> Voxels:
        """Return the cells of a box whose corners are given along the rotation `frame`'s axes."""
        spacing = (upper - lower) / counts
        affine = np.eye(len(lower) + 1)
        affine[:-1] = np.column_stack([np.diag(spacing), lower + spacing / 2])
        if frame is not None:
            affine[:-1] = frame @ affine[:-1]
        return cls(affine, tuple(map(int, counts)))

    @property
    def steps(self) -> Floats:
        """The matrix whose columns are the steps from a cell to the next along each index."""
        return self.affine[:-1, :-1]

    @property
    def spacing(self) -> Floats:
        return np.linalg.norm(self.steps, axis=0)

    @property
    def volume(self) -> float:
        """The volume of one cell."""
        return abs(float(np.linalg.det(self.steps)))

    @property
    def size(self) -> int:
        return int(np.prod(self.shape))

    @property
    def counts(self) -> Integers:
        """The number of cells along each side of the box."""
        return np.array(self.shape) - (not self.cell_centered)

    @property
    def sides(self) -> Floats:
        return self.counts * self.spacing

    @property
    def n(self) -> int:
        """The number of cells along the longest side."""
        return int(self.counts[self.sides >= (1 - PARALLEL) * self.sides.max()].max())

    @property
    def limits(self) -> tuple[Floats, Floats]:
        """The least and the greatest index in the box."""
        first = np.full(len(self.shape), -0.5 * self.cell_centered)
        return first, first + self.counts

    @property
    def unit_axes(self) -> tuple[Floats, ...]:
        """The coordinates of the indices along each axis, with the box scaled to the unit cube."""
        inset = 0.5 * self.cell_centered
        pairs = zip(self.shape, self.counts, strict=True)
        return tuple((np.arange(length) + inset) / count for length, count in pairs)

    @property
    def corners(self) -> Floats:
        """The corners of the box, one in each row. The first has the least indices."""
        return self.points(np.array(list(product(*zip(*self.limits, strict=True)))))

    @property
    def bounds(self) -> tuple[Floats, Floats]:
        return self.corners.min(axis=0), self.corners.max(axis=0)

    @cached_property
    def inverse(self) -> Floats:
        return np.linalg.inv(self.affine)

    def cell_sizes(self) -> Floats:
        """Return each cell's relative volume: 1, or less where the box cuts it off."""
        sizes = np.ones(self.shape)
        for axis in range(0 if self.cell_centered else sizes.ndim):
            np.moveaxis(sizes, axis, 0)[[0, -1]] /= 2
        return sizes

    def points(self, indices: Floats | Integers) -> Floats:
        return _times(self.steps, indices) + self.affine[:-1, -1]

    def indices(self, points: Floats) -> Floats:
        return _times(self.inverse[:-1, :-1], points - self.affine[:-1, -1])

    def tabulate(self, function: Callable[[Floats], Floats], *inner: int) -> Floats:
        """Return `function(points)` at every index, with shape (*shape, *inner)."""
        out = np.empty((self.size, *inner))

        def work(start: int, stop: int) -> None:
            indices = np.column_stack(np.unravel_index(np.arange(start, stop), self.shape))
            out[start:stop] = function(self.points(indices))

        in_blocks(work, self.size, BLOCK)
        return out.reshape(*self.shape, *inner)

    def part(self, first: Integers, shape: tuple[int, ...]) -> Voxels:
        """Return the `shape` cells from the index `first` on. They may reach beyond the box."""
        affine = self.affine.copy()
        affine[:-1, -1] = self.points(first[None])[0]
        return Voxels(affine, shape)

    def along(self, frame: Floats) -> tuple[Voxels, Callable[[Floats], Floats]] | None:
        """Return these cells indexed along `frame`, and a function that reorders arrays to match.

        Return None unless the cells' axes are parallel to the columns of `frame`.
        """
        cosines = frame.T @ self.steps / self.spacing
        signs = np.rint(cosines)
        if np.abs(cosines - signs).max() > PARALLEL or not signs.any(axis=1).all():
            return None
        order, flipped = np.abs(signs).argmax(axis=1), signs.sum(axis=0) < 0
        affine = self.part(flipped * (np.array(self.shape) - 1), self.shape).affine
        affine[:-1, :-1] = frame * self.spacing[order]
        voxels = Voxels(affine, tuple(self.shape[axis] for axis in order), self.cell_centered)
        return voxels, lambda array: np.flip(array, tuple(np.flatnonzero(flipped))).transpose(order)

    def matches(self, other: Voxels) -> bool:
        alike = (self.shape, self.cell_centered) == (other.shape, other.cell_centered)
        return alike and np.abs(self.corners - other.corners).max() < PARALLEL * self.sides.max()


def solid_affine(affine: Floats) -> Floats:
    """Return `affine` with shape (4, 4), extending a planar one so that it leaves z unchanged."""
    if len(affine) == 4:
        return affine
    solid = np.eye(4)
    solid[np.ix_(PLANE, PLANE)] = affine
    return solid


def _times(matrix: Floats, rows: Floats | Integers) -> Floats:
    """Return rows·matrixᵀ without BLAS, whose threads would compete with ours."""
    if not np.count_nonzero(matrix - np.diag(np.diagonal(matrix))):
        return np.multiply(rows, np.diagonal(matrix))
    return np.einsum("ij,...j->...i", matrix, rows)
