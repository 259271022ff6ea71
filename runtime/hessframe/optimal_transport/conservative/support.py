"""The cells of a grid that hold mass. A vector on them lists them in lexicographic order."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hessframe.arrays import Floats, Integers, Mask
from hessframe.machine.lanes import LANES


class Runs(NamedTuple):
    """Each line along z is cut into runs of `LANES` cells. Both arrays are indexed [x, y, run]."""

    masks: Integers  # a bit for each cell that is in the support
    starts: Integers  # the index, in a vector on the support, of the run's first such cell


@dataclass(frozen=True, eq=False)
class Support:
    window: tuple[slice, ...]  # the part of the grid that holds the support
    held: Mask  # on that part
    axes: tuple[Floats, ...]  # the centres of its cells, in a box that is the unit cube
    runs: Runs
    count: int

    @property
    def solid(self) -> Mask:
        """`held` as a 3D array. A plane is one layer across x, so that its lines fill the lanes."""
        return self.held.reshape(-1, *self.held.shape[-2:])

    @classmethod
    def of(cls, held: Mask, axes: tuple[Floats, ...]) -> Support:
        window = tuple(_extent(held, axis) for axis in range(held.ndim))
        held = np.ascontiguousarray(held[window])
        octets = np.packbits(held.reshape(-1, *held.shape[-2:]), axis=2, bitorder="little")
        octets = np.pad(octets, ((0, 0), (0, 0), (0, -octets.shape[2] % (LANES // 8))))
        counts = _ONES[octets].reshape(-1, LANES // 8).sum(axis=1, dtype=np.int64)
        masks = octets.view("<u2").astype(np.uint16)
        runs = Runs(masks, (np.cumsum(counts) - counts).reshape(masks.shape))
        axes = tuple(axis[part] for axis, part in zip(axes, window, strict=True))
        return cls(window, held, axes, runs, int(counts.sum()))

    def pick(self, grid: Floats) -> Floats:
        """Return the values of the whole `grid` on the support, as a vector."""
        return grid[self.window][self.held]


@dataclass(frozen=True, eq=False)
class Marginal:
    support: Support
    masses: Floats  # they sum to one
    shape: tuple[int, ...]  # of the whole grid

    @classmethod
    def of(cls, grid: Floats, axes: tuple[Floats, ...], least: float) -> Marginal:
        support = Support.of(grid > least, axes)
        masses = support.pick(grid).astype(np.float64, copy=False)
        return cls(support, masses / masses.sum(), grid.shape)

    @cached_property
    def logs(self) -> Floats:
        return np.log(self.masses)


_ONES = np.array([octet.bit_count() for octet in range(256)], np.uint8)


def _extent(held: Mask, axis: int) -> slice:
    planes = np.flatnonzero(
        held.any(axis=tuple(other for other in range(held.ndim) if other != axis))
    )
    return slice(planes[0], planes[-1] + 1)
