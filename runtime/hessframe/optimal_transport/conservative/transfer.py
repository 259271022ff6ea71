"""Trilinear interpolation from a coarser grid onto a support, and its transpose."""

from typing import NamedTuple

import numpy as np

from hessframe.arrays import Floats, Integers, Mask
from hessframe.machine.compiler import inner_kernel, kernel
from hessframe.machine.threads import in_blocks
from hessframe.optimal_transport.conservative.convolution import BLOCK
from hessframe.optimal_transport.conservative.support import Support


class Taps(NamedTuple):
    """For each fine cell along an axis, its two coarse neighbours and the upper one's weight."""

    lower: Integers
    upper: Integers
    share: Floats


class Transfer:
    def __init__(self, support: Support, axes: tuple[Floats, ...], wraps: Mask) -> None:
        self._support, self.shape = support, tuple(map(len, axes))
        flat = _taps(np.zeros(1), np.zeros(1), False)
        self._taps = (flat, *map(_taps, support.axes, axes, wraps))[-3:]
        self._block = 1 + 2 * BLOCK // support.solid[0].size

    def restrict(self, vector: Floats) -> Floats:
        """Return the restriction of `vector` to the coarse grid, which has the same sum."""
        held, starts, (x, y, z) = self._support.solid, self._support.runs.starts, self._taps
        planes = np.zeros((len(held), *self.shape[-2:]), vector.dtype)
        in_blocks(
            lambda a, b: _share_out(vector, held[a:b], starts[a:b], y, z, planes[a:b]),
            len(held),
            self._block,
        )
        return _merge_planes(planes, x, (1, *self.shape)[-3]).reshape(self.shape)

    def add_prolonged(self, grid: Floats, vector: Floats) -> None:
        held, starts = self._support.solid, self._support.runs.starts
        grid = grid.reshape(-1, *self.shape[-2:])
        in_blocks(
            lambda a, b: _interpolate(grid, held, starts, self._taps, vector, a, b),
            len(held),
            self._block,
        )


def _taps(fine: Floats, coarse: Floats, wraps: bool) -> Taps:
    count = len(coarse)
    places = fine * count - 0.5 if wraps else np.interp(fine, coarse, np.arange(count))
    lower, upper = ((end(places) % count).astype(np.uint32) for end in (np.floor, np.ceil))
    return Taps(lower, upper, (places % 1).astype(np.float32))


@kernel
def _share_out(vector: Floats, held: Mask, starts: Integers, y: Taps, z: Taps, out: Floats) -> None:
    line = np.empty(out.shape[2], out.dtype)
    for i in range(len(held)):
        for j in range(held.shape[1]):
            line[:], at = 0, np.uint64(starts[i, j, 0])
            for k in range(held.shape[2]):
                if held[i, j, k]:
                    line[z.lower[k]] += (np.float32(1) - z.share[k]) * vector[at]
                    line[z.upper[k]] += z.share[k] * vector[at]
                    at += np.uint64(1)
            _add(out[i, y.lower[j]], np.float32(1) - y.share[j], line)
            _add(out[i, y.upper[j]], y.share[j], line)


@kernel
def _merge_planes(planes: Floats, x: Taps, count: int) -> Floats:
    out = np.zeros((count, *planes.shape[1:]), planes.dtype)
    for i in range(len(planes)):
        _add(out[x.lower[i]].ravel(), np.float32(1) - x.share[i], planes[i].ravel())
        _add(out[x.upper[i]].ravel(), x.share[i], planes[i].ravel())
    return out


@kernel
def _interpolate(
    grid: Floats,
    held: Mask,
    starts: Integers,
    taps: tuple[Taps, ...],
    vector: Floats,
    start: int,
    stop: int,
) -> None:
    x, y, z = taps
    plane, line = np.empty_like(grid[0]), np.empty_like(grid[0, 0])
    for i in range(start, stop):
        _mix(plane.ravel(), grid[x.lower[i]].ravel(), grid[x.upper[i]].ravel(), x.share[i])
        for j in range(held.shape[1]):
            _mix(line, plane[y.lower[j]], plane[y.upper[j]], y.share[j])
            at = np.uint64(starts[i, j, 0])
            for k in range(held.shape[2]):
                if held[i, j, k]:
                    vector[at] += line[z.lower[k]] + z.share[k] * (
                        line[z.upper[k]] - line[z.lower[k]]
                    )
                    at += np.uint64(1)


@inner_kernel
def _add(total: Floats, factor: float, values: Floats) -> None:
    for k in range(len(total)):
        total[k] += factor * values[k]


@inner_kernel
def _mix(out: Floats, first: Floats, second: Floats, share: float) -> None:
    for k in range(len(out)):
        out[k] = first[k] + share * (second[k] - first[k])
