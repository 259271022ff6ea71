"""Where the nodes fail to resolve a function, as a weight from 0 to 1 for each cell.

A weight depends only on the values near its cell, and continuously so. It does not change when the
function is scaled, or when a constant is added. Differences find the jumps. Probes at the cells'
centres and at random places find what lies between the nodes.
"""

from __future__ import annotations

import numpy as np

from hessframe.arrays import Floats, Mask
from hessframe.domains.domain import Domain
from hessframe.fields import Field
from hessframe.grid.masks import dilated
from hessframe.grid.nodes import Nodes
from hessframe.lattice import Lattice
from hessframe.machine.compiler import kernel
from hessframe.machine.threads import in_blocks
from hessframe.sampling.tents import offsets_in, samples_each, values_inside

# A fourth difference is 3 times the range of the values about it at a jump, and under 1.5 times for
# a kink or a wave of over four cells. The weight rises over the half unit that follows this ratio.
LEAST_JUMP = 2.0
STRAY = 0.5  # the same, for how far a probe lies outside the range of the nodes about it
ROUNDING = 1e-9  # of the values: a smaller feature is none
PROBES = 16_000  # random ones, at least: they find what fills 3e-4 of the box
MOST_SAMPLES = 1e6  # with which a thin feature is followed
BLOCK = 1 << 15

Cell = tuple[int, int, int]


class Roughness:
    def __init__(self, domain: Domain, nodes: Nodes, allowed: Mask) -> None:
        """Search the cells that are `allowed`. All others have the weight 0."""
        self.domain, self.nodes, self.allowed = domain, nodes, allowed
        self._probes: dict[int, tuple[Floats, Floats]] = {}  # of each piece between seams

    def of(self, field: Field) -> Floats:
        """Return the weight of each cell of the lattice."""
        nodes, weights = self.nodes, np.zeros(self.allowed.shape, np.float32)
        at_nodes = in_blocks(lambda a, b: field.unchecked(nodes.points[a:b]), len(nodes), BLOCK)
        values = np.concatenate([*at_nodes, [np.nan]])
        if not np.isfinite(values[:-1]).all():
            return weights
        for planes, piece in nodes.lattice.between_seams():
            cells, seen = slice(planes.start, planes.stop - 1), values.take(nodes.index[planes])
            for axis in piece.periodic:  # the last plane has its own values
                ends = np.argwhere(np.isfinite(seen).take([-1], axis))
                ends[:, axis] = piece.periods[axis]
                points = np.clip(piece.points(ends), *self.domain.bounds)
                seen[tuple(ends.T)] = field.unchecked(points)
            weights[cells] = self._in_piece(field, planes.start, piece, seen, self.allowed[cells])
        return weights

    def _in_piece(
        self, field: Field, first_plane: int, piece: Lattice, seen: Floats, allowed: Mask
    ) -> Floats:
        places, points = self._probes_in(first_plane, piece)
        weights = _jumps(seen)
        _mark_strays(seen, places, field.unchecked(points), weights)
        nodes, half = self.nodes, piece.spacing / 2

        def probe_centres(start: int, stop: int) -> None:
            cells = nodes.cells[start:stop] - (first_plane, 0, 0)
            within = (cells[:, 0] >= 0) & (cells[:, 0] < len(weights))
            inner = np.flatnonzero(within & (nodes.clearance[start:stop] > 0.87))
            values = field.unchecked(nodes.points[start:stop].take(inner, axis=0) + half)
            _mark_strays(seen, cells.take(inner, axis=0) + 0.5, values, weights)

        in_blocks(probe_centres, len(nodes), BLOCK)
        weights *= allowed
        if not weights.any():
            return weights
        # From where it shows, a thin feature is followed for as long as it goes on.
        done, strays, before = np.zeros_like(allowed), np.zeros_like(weights), None
        while before is None or (weights > before).any():
            cells, done = np.argwhere((weights > 0) & ~done), weights > 0
            offsets = offsets_in(cells, samples_each(done.sum(), MOST_SAMPLES))
            places = (cells[:, None] + offsets).reshape(-1, 3)
            samples = values_inside(field, self.domain, piece.points(places))
            _mark_strays(seen, places, samples, strays)
            before, passed = weights, dilated(np.minimum(weights, strays))
            weights = np.maximum(weights, passed * allowed)
        return weights

    def _probes_in(self, first_plane: int, piece: Lattice) -> tuple[Floats, Floats]:
        """Return random places of `piece` that lie in the domain, in cells and as points."""
        if first_plane not in self._probes:
            count = max(PROBES, int(np.prod(piece.shape)) // 16)
            places = np.random.default_rng(0).random((count, 3)) * np.subtract(piece.shape, 1)
            points = piece.points(places)
            inside = np.concatenate(
                in_blocks(lambda a, b: self.domain.contains(points[a:b]), count, BLOCK)
            )
            self._probes[first_plane] = places[inside], self.domain._wrapped(points[inside])
        return self._probes[first_plane]


@kernel
def _ramp(size: float, low: float, high: float, least: float) -> float:
    """Return 0 if `size` is at most `least` times the range from `low` to `high`, rising to 1."""
    excess = size - least * (high - low) - ROUNDING * max(high, -low)
    return 0.0 if not excess > 0 else excess / max(excess, (high - low) / 2)


@kernel
def _range_about(seen: Floats, first: Cell, last: Cell) -> tuple[float, float]:
    """Return the least and greatest value in a box of the lattice, given by two corners."""
    low, high = np.inf, -np.inf
    for i in range(max(first[0], 0), min(last[0] + 1, seen.shape[0])):
        for j in range(max(first[1], 0), min(last[1] + 1, seen.shape[1])):
            for k in range(max(first[2], 0), min(last[2] + 1, seen.shape[2])):
                if np.isfinite(seen[i, j, k]):
                    low, high = min(low, seen[i, j, k]), max(high, seen[i, j, k])
    return low, high


@kernel
def _jumps(seen: Floats) -> Floats:
    """Return weights for the cells about each node where five values on an axis show a jump."""
    nx, ny, nz = seen.shape
    weights, flat = np.zeros((nx - 1, ny - 1, nz - 1), np.float32), seen.ravel()
    for i in range(nx - 1):
        for j in range(ny - 1):
            for k in range(nz - 1):
                at = (i * ny + j) * nz + k
                for step, index, size in ((ny * nz, i, nx), (nz, j, ny), (1, k, nz)):
                    if index < 2 or index > size - 3:
                        continue
                    a, b, c = flat[at - 2 * step], flat[at - step], flat[at]
                    d, e = flat[at + step], flat[at + 2 * step]
                    fourth = abs(a + e - 4 * (b + d) + 6 * c)
                    low, high = min(a, b, c, d, e), max(a, b, c, d, e)
                    if not _ramp(fourth, low, high, LEAST_JUMP):
                        continue
                    # Along the ridge of a kink, the slope across it must count too.
                    least, most = _range_about(seen, (i - 1, j - 1, k - 1), (i + 1, j + 1, k + 1))
                    weight = _ramp(fourth, min(low, least), max(high, most), LEAST_JUMP)
                    for x in range(max(i - 1, 0), i + 1):
                        for y in range(max(j - 1, 0), j + 1):
                            for z in range(max(k - 1, 0), k + 1):
                                weights[x, y, z] = max(weights[x, y, z], weight)
    return weights


@kernel
def _mark_strays(seen: Floats, places: Floats, values: Floats, weights: Floats) -> None:
    """Raise the weight of each cell in which a value lies far outside those of the nodes nearby."""
    for at in range(len(values)):
        x, y, z = int(places[at, 0]), int(places[at, 1]), int(places[at, 2])
        weight = 0.0
        for reach in range(4 if np.isfinite(values[at]) else 0):
            first = x - reach, y - reach, z - reach
            low, high = _range_about(seen, first, (x + reach + 1, y + reach + 1, z + reach + 1))
            if low <= high:
                weight = _ramp(max(values[at] - high, low - values[at]), low, high, STRAY)
                # Beside the boundary the data are extrapolated, and need a wider view.
                if weight == 0 or (
                    reach and np.isfinite(seen[x : x + 2, y : y + 2, z : z + 2].sum())
                ):
                    break
        weights[x, y, z] = max(weights[x, y, z], weight)
