"""The paper's neighbours: in each octant about a direction ν, the point best aligned with ±ν.

In the frame (ν, ν₂, ν₃) a point at (x, y, z) from the centre has the misalignment θ² + ψ², with
tan θ = y/|x| and tan ψ = z/√(x² + y²). Octants are closed, so a point on the line of ν serves all
four on its side. Of equally aligned points the nearest wins, and then the first of the cloud.
Octant 4·[x < 0] + 2·[y < 0] + [z < 0] is searched to its own reach. Lengths are in cells.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from hessframe.arrays import Floats, Integers, Mask
from hessframe.machine.compiler import inner_kernel, kernel
from hessframe.reference.cloud import OFFSET, ROUNDING, Cloud, boundary_refinement
from hessframe.reference.cones import Cones, ball, cones_about

WALL = 1e-7  # a point this near to an octant's wall lies on it
CELL_RADIUS = 3**0.5 * (1 - OFFSET) + ROUNDING  # a lattice point owns no point farther than this
ON_WALL = 4

Line = tuple[Floats, Floats, int]  # a centre, the axes about its ν, and the sign of the side


class Buckets(NamedTuple):
    """Points sorted by the lattice point that owns them, on a flat lattice with a margin.

    Lattice point p owns the points with floor(coordinates + `OFFSET`) = p, and they are
    `members[start[p] : start[p + 1]]`.
    """

    start: Integers
    members: Integers
    coordinates: Floats  # of the members
    most: int  # members of one lattice point
    gap: float  # the spacing of the boundary points


class Unhindered(NamedTuple):
    """The neighbours that each direction would have on a lattice with no boundary."""

    cells: Integers  # (directions, 8), as offsets in the flat lattice
    offsets: Floats  # (directions, 8, 3): x, y, z


class Neighbours(NamedTuple):
    points: Integers  # (m, 8), −1 for an empty octant
    offsets: Floats  # (m, 8, 3): x, y, z
    unhindered: Mask  # whether all eight are those of a lattice with no boundary


def axes_about(vectors: Floats, turn: float = 0) -> Floats:
    """Return orthonormal rows ν, ν₂, ν₃ (m, 3, 3) for each vector, rotated by `turn` about it."""
    first = vectors / np.linalg.norm(vectors, axis=1, keepdims=True)
    second = np.cross(first, np.eye(3)[np.argmin(np.abs(first).round(6), axis=1)])
    second /= np.linalg.norm(second, axis=1, keepdims=True)
    second = np.cos(turn) * second + np.sin(turn) * np.cross(first, second)
    return np.stack([first, second, np.cross(first, second)], axis=1)


class Octants:
    """The search of a cloud within `radius`, about any of `vectors`.

    The centres must be nodes, unless they may be `anywhere` in the domain.
    """

    def __init__(
        self, cloud: Cloud, vectors: Floats, radius: float, anywhere: bool = False
    ) -> None:
        self.radius, self.axes, slack = radius, axes_about(vectors), CELL_RADIUS * (1 + anywhere)
        self.margin = int(radius + slack) + 1
        self.numbers = np.pad(cloud.index, self.margin, constant_values=-1).ravel()
        _, ny, nz = np.add(cloud.index.shape, 2 * self.margin)
        self.strides = np.array([ny * nz, nz, 1])
        self._cones = cones_about(self.axes[:, 0].copy(), radius, slack, self.strides)
        self._gap = 1 / boundary_refinement(cloud.lattice.n)
        self.everything = self._buckets(cloud.coordinates)
        self.surface = self._buckets(cloud.coordinates[cloud.nodes :], cloud.nodes)
        self._unknown = self.unhindered = Unhindered(np.empty((0, 8), int), np.empty((0, 8, 3)))
        if not anywhere:
            self.unhindered = self._on_whole_lattice()

    def places(self, coordinates: Floats) -> Integers:
        """Return the index in the flat lattice of the lattice point that owns each point."""
        cells = (coordinates + (OFFSET + self.margin)).astype(np.int64)
        return np.einsum("pa,a->p", cells, self.strides)

    def best_aligned(
        self, centres: Floats, directions: Integers, reach: Floats, turn: float = 0
    ) -> Neighbours:
        """Return the neighbours of `centres` (m, 3) about their `directions`, in `reach` (m, 8).

        The octants are rotated by `turn` about ν.
        """
        axes = axes_about(self.axes[:, 0], turn) if turn else self.axes
        lattice = self.numbers, self._cones, self._unknown if turn else self.unhindered
        asked = centres, self.places(centres), directions.astype(np.int32, copy=False), reach
        return Neighbours._make(_best_aligned(self.everything, self.surface, lattice, axes, asked))

    def _buckets(self, coordinates: Floats, first: int = 0) -> Buckets:
        owners = self.places(coordinates)
        order = np.argsort(owners, kind="stable")
        start = np.zeros(len(self.numbers) + 1, np.uint32)
        np.cumsum(counts := np.bincount(owners, minlength=len(self.numbers)), out=start[1:])
        return Buckets(
            start, (first + order).astype(np.int32), coordinates[order], counts.max(), self._gap
        )

    def _on_whole_lattice(self) -> Unhindered:
        steps, count = ball(self.radius + ROUNDING), len(self.axes)
        whole, centres = self._buckets(steps.astype(float)), np.zeros((count, 3))
        reach = np.full((count, 8), float(self.radius))
        asked = centres, self.places(centres), np.arange(count, dtype=np.int32), reach
        lattice = self.numbers, self._cones, self._unknown
        points, offsets, _ = _best_aligned(whole, whole, lattice, self.axes, asked)
        return Unhindered(steps[points] @ self.strides, offsets)


class _Side(NamedTuple):
    """What the search of one side of one centre works on."""

    tangents: Floats  # (4,): tan² of the angle to ν of each quadrant's neighbour
    bars: Floats  # (4,): a point with a greater one cannot beat that neighbour
    runs: Integers  # (cells, 2): the ranges of the buckets that the cone meets
    inside: Integers  # the members of those that lie in the cone
    scores: Floats  # their tangents
    quadrants: Integers  # and their quadrants, with `ON_WALL` added for one that has several


@kernel
def _best_aligned(
    everything: Buckets,
    surface: Buckets,
    lattice: tuple[Integers, Cones, Unhindered],
    axes: Floats,
    asked: tuple[Floats, Integers, Integers, Floats],
) -> tuple[Integers, Floats, Mask]:
    """Return the arrays of `Neighbours`."""
    count, cells = len(asked[0]), lattice[1].most + 1
    found = np.empty((count, 8), np.int32), np.empty((count, 8, 3)), np.empty(count, np.bool_)
    room = min(cells * everything.most, len(everything.members)) + 1
    runs, inside = np.empty((cells, 2), np.uint32), np.empty(room, np.uint32)
    work = _Side(np.empty(4), np.empty(4), runs, inside, np.empty(room), np.empty(room, np.uint8))
    _search_all(everything, surface, lattice, axes, asked, found, work)
    return found


@inner_kernel
def _search_all(
    everything: Buckets,
    surface: Buckets,
    lattice: tuple[Integers, Cones, Unhindered],
    axes: Floats,
    asked: tuple[Floats, Integers, Integers, Floats],
    found: tuple[Integers, Floats, Mask],
    work: _Side,
) -> None:
    """Start each side from its unhindered neighbours. Where all four exist, no node can beat them.

    Then take the points of a cone about ν, and widen it until no point outside it could win.
    """
    (numbers, cones, unhindered), (centres, places, directions, reach) = lattice, asked
    bars = work.bars
    for p in range(len(centres)):
        direction, plain = directions[p], True
        for side in range(2):
            octants, sign = slice(4 * side, 4 * side + 4), 1 - 2 * side
            best, limits = (found[0][p, octants], found[1][p, octants]), reach[p, octants]
            complete = _begin(numbers, unhindered, (places[p], direction, side), limits, best, work)
            buckets, plain = surface if complete else everything, plain & complete
            cone = max(bars[0], bars[1], bars[2], bars[3]) if complete else cones.narrow
            line, cells = (centres[p], axes[direction], sign), (cones.start[direction, 0], 0)
            tube = 0.0 if complete else surface.gap
            while True:
                cells = _widen(buckets, cones, (places[p], direction, sign), cone, cells, work.runs)
                count = _in_cone(buckets, line, (cone, tube), cells[1], work)
                if count:
                    count = _contenders(buckets, line, limits, count, work)
                    plain &= not _take_best(buckets, line, limits, count, best, work)
                needed = max(bars[0], bars[1], bars[2], bars[3])
                if needed <= cone:
                    break
                cone, tube = (
                    3 * cone if needed == np.inf and cone < 3 else needed,
                    2 * tube * (needed == np.inf),
                )
        found[2][p] = plain


@inner_kernel
def _begin(
    numbers: Integers,
    unhindered: Unhindered,
    where: tuple[int, int, int],
    limits: Floats,
    best: tuple[Integers, Floats],
    work: _Side,
) -> bool:
    """Give each quadrant its unhindered neighbour, if that exists. Return whether all four do."""
    (place, direction, side), (points, offsets), complete = where, best, True
    for q in range(4):
        octant, node, x, y, z = 4 * side + q, -1, 0.0, 0.0, 0.0
        if len(unhindered.cells):
            node = numbers[np.uint64(place + unhindered.cells[direction, octant])]
            known = unhindered.offsets[direction, octant]
            x, y, z = known[0], known[1], known[2]
        exists = (node >= 0) & (x * x + y * y + z * z <= (limits[q] + ROUNDING) ** 2)
        points[q], complete = node if exists else -1, complete & exists
        offsets[q, 0], offsets[q, 1], offsets[q, 2] = x * exists, y * exists, z * exists
        work.tangents[q] = (y * y + z * z) / (x * x) if exists else np.inf
        work.bars[q] = _rival(work.tangents[q])
    return complete


@inner_kernel
def _widen(
    buckets: Buckets,
    cones: Cones,
    where: tuple[int, int, int],
    cone: float,
    done: tuple[int, int],
    runs: Integers,
) -> tuple[int, int]:
    """Add to `runs` the buckets that are not empty, up to an angle whose tan² is `cone`.

    `done` is the first entry of `cones` not yet seen, and the number of runs. Return the same.
    Here and below a list grows with no branch, which the processor would mispredict.
    """
    (place, direction, sign), shells, met = where, cones.start.shape[1] - 1, np.uint64(done[1])
    last = cones.start[direction, min(int(shells * np.sqrt(1 - 1 / (1 + cone))) + 1, shells)]
    for entry in range(np.uint64(done[0]), np.uint64(last)):
        cell = np.uint64(place + sign * cones.cells[entry])
        first, stop = buckets.start[cell], buckets.start[cell + np.uint64(1)]
        runs[met, 0], runs[met, 1] = first, stop
        met += np.uint64(stop > first)
    return last, int(np.int64(met))


@inner_kernel
def _in_cone(
    buckets: Buckets, line: Line, widths: tuple[float, float], met: int, work: _Side
) -> int:
    """List the points of `met` runs that lie in a cone about ν, or in a tube. Return how many.

    `widths` are tan² of the cone's angle, and the tube's radius.
    """
    (centre, axes, sign), coordinates, count = line, buckets.coordinates, np.uint64(0)
    ax, ay, az = sign * axes[0, 0], sign * axes[0, 1], sign * axes[0, 2]
    cx, cy, cz = centre[0], centre[1], centre[2]
    square_cosine, square_radius = 1 / (1 + widths[0]), widths[1] ** 2
    for run in range(met):
        for at in range(np.uint64(work.runs[run, 0]), np.uint64(work.runs[run, 1])):
            dx, dy, dz = coordinates[at, 0] - cx, coordinates[at, 1] - cy, coordinates[at, 2] - cz
            x, work.inside[count] = dx * ax + dy * ay + dz * az, at
            least = square_cosine * (dx * dx + dy * dy + dz * dz - square_radius)
            count += np.uint64((x * x >= least) & (x > ROUNDING))
    return int(np.int64(count))


@inner_kernel
def _contenders(buckets: Buckets, line: Line, limits: Floats, count: int, work: _Side) -> int:
    """Keep only those listed points that may be the best of a quadrant, and return how many."""
    bars, kept = work.bars, np.uint64(0)
    surely_near = min(limits[0], limits[1], limits[2], limits[3]) ** 2
    for k in range(count):
        x, y, z = _offset(buckets, work.inside[k], line)
        aside, quadrant = y * y + z * z, np.uint64(2 * (y < 0) + (z < 0))
        work.scores[k] = tangent = aside / (x * x)
        work.quadrants[k] = quadrant + ON_WALL * ((y == 0) | (z == 0))
        bar = _rival(tangent) if x * x + aside <= surely_near else np.inf
        bars[quadrant] = min(bars[quadrant], bar)
    highest = max(bars[0], bars[1], bars[2], bars[3])
    for k in range(count):
        quadrant, work.inside[kept] = work.quadrants[k], work.inside[k]
        bar = bars[np.uint64(quadrant & 3)]
        kept += np.uint64(work.scores[k] <= (highest if quadrant >= ON_WALL else bar))
    return int(np.int64(kept))


@inner_kernel
def _take_best(
    buckets: Buckets,
    line: Line,
    limits: Floats,
    count: int,
    best: tuple[Integers, Floats],
    work: _Side,
) -> bool:
    """Let each listed point replace the neighbours that it beats. Return whether any did."""
    (points, offsets), changed = best, False
    for k in range(count):
        point, (x, y, z) = buckets.members[work.inside[k]], _offset(buckets, work.inside[k], line)
        aside, walls = y * y + z * z, 2 * (y == 0) + (z == 0)
        tangent = aside / (x * x)
        for across in range(walls + 1):
            q = (2 * (y < 0) + (z < 0)) | across
            if across & ~walls or tangent > work.bars[q] or point == points[q]:
                continue
            if x * x + aside <= (limits[q] + ROUNDING) ** 2 and (
                _rival(tangent) < work.tangents[q]
                or points[q] < 0
                or _beats((x, y, z), offsets[q], point < points[q])
            ):
                points[q], work.tangents[q], changed = point, tangent, True
                offsets[q, 0], offsets[q, 1], offsets[q, 2] = line[2] * x, y, z
                work.bars[q] = min(work.bars[q], _rival(tangent))
    return changed


@inner_kernel
def _offset(buckets: Buckets, at: int, line: Line) -> tuple[float, float, float]:
    """Return |x|, y and z of a member of the buckets."""
    (centre, axes, sign), coordinates = line, buckets.coordinates
    dx, dy = coordinates[at, 0] - centre[0], coordinates[at, 1] - centre[1]
    dz = coordinates[at, 2] - centre[2]
    x = dx * axes[0, 0] + dy * axes[0, 1] + dz * axes[0, 2]
    y = dx * axes[1, 0] + dy * axes[1, 1] + dz * axes[1, 2]
    z = dx * axes[2, 0] + dy * axes[2, 1] + dz * axes[2, 2]
    return sign * x, y if abs(y) > WALL else 0.0, z if abs(z) > WALL else 0.0


@inner_kernel
def _rival(tangent: float) -> float:
    """Return the greatest tan² of the angle to ν at which a point could beat one with `tangent`.

    The misalignment is at least the square of that angle, and little more unless the angle is wide.
    So most points are ranked with no arctangent. The small terms leave room for ties.
    """
    return tangent * (1.002 + tangent / 8) + 1e-6 if tangent <= 3 else np.inf


@inner_kernel
def _beats(offset: tuple[float, float, float], former: Floats, wins_a_tie: bool) -> bool:
    """Return whether a point at `offset` is better aligned than one at `former`."""
    gain = _misalignment(abs(former[0]), former[1], former[2]) - _misalignment(*offset)
    return gain > 0 if abs(gain) > 0.1 * ROUNDING else wins_a_tie


@inner_kernel
def _misalignment(x: float, y: float, z: float) -> float:
    theta, psi = np.arctan(y / x), np.arctan(z / np.sqrt(x * x + y * y))
    return np.sqrt(theta * theta + psi * psi) + ROUNDING * x
