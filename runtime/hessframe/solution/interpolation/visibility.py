"""Everything that evaluation asks of the domain: what lies inside, and which nodes see what."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from hessframe.arrays import Floats, Integers, Mask
from hessframe.domains.domain import Domain
from hessframe.fields.means import TETRAHEDRON
from hessframe.lattice import Lattice
from hessframe.machine.compiler import kernel
from hessframe.machine.threads import in_blocks
from hessframe.solution.interpolation.graph import STEPS, eroded, next_nearest

_CANDIDATES = 32  # nodes tried as the home of a point
# A point with no node within this many cells lies in a feature that the grid has missed.
_MAX_HOME_DISTANCE = 4
_SLACK = 1e-6  # of the domain's size: boundary points rounded to float32 are still inside
_BOUNDARY_TOLERANCE = 1e-8  # cells from the boundary
_COPY_SLACK = 0.005  # in cells: how far a sampled copy of a smooth boundary may be off


def nearly_contains(domain: Domain, points: Floats, slack: float = 0.0) -> Mask:
    """Return whether each point lies in the closed domain, or would after a nudge.

    The nudge is `slack` along each axis, and at least a millionth of the domain's size. `distance`
    would tell in one call, but can cost a thousand times as much as `contains`.
    """
    lower, upper = domain.bounds
    slack = max(slack, _SLACK * float((upper - lower).max()))
    inside = np.zeros(len(points), bool)
    points = domain._wrapped(points)
    left = np.flatnonzero(((points >= lower - slack) & (points <= upper + slack)).all(axis=1))
    for nudge in [(0,), *product((-slack, slack), repeat=len(lower))]:
        if len(left):
            inside[left] = domain.contains(points[left] + nudge)
            left = left[~inside[left]]
    return inside


class Joins(NamedTuple):
    """How the domain joins a solution's points, in lattice coordinates."""

    severed: Integers  # (k, 2, 3), neighbouring nodes that do not see each other
    homes: Integers  # (b, 3), the node to which each boundary point belongs


@dataclass(frozen=True, eq=False)
class Visibility:
    """Positions are lattice coordinates plus one, as in `graph`."""

    domain: Domain
    lattice: Lattice
    occupied: Mask  # at each position, whether it is a node
    landmarks: Floats | None = None  # on the true boundary, if `domain` may be a sampled copy

    def locate(self, points: Floats) -> tuple[Floats, Integers]:
        """Return the positions of `points`, and their cells' flat indices: −1 off the lattice."""
        points = np.require(points, np.float64, ["C", "W"])
        positions, cells = np.ones((len(points), 3)), np.empty(len(points), np.int64)
        origin, h = np.array(self.lattice.origin, np.float64), self.lattice.spacing
        rounding = 1e-15 * (np.abs(origin).max() / h.min() + self.lattice.n)
        shape = np.array(self.occupied.shape)

        def work(a: int, b: int) -> None:
            _locate(points[a:b], origin, h, rounding, shape, positions[a:b], cells[a:b])

        in_blocks(work, len(points), 65536)
        return positions, cells

    def inside(self, points: Floats, cells: Integers) -> Mask:
        """Return whether `points`, which `locate` put in `cells`, lie in the closed domain."""
        inside = self._interior_cells.ravel()[cells]
        doubtful = np.flatnonzero(~inside & (cells >= 0))
        bordering = self._boundary_cells.ravel()[cells[doubtful]]
        near, far = doubtful[bordering], doubtful[~bordering]
        if len(far):
            inside[far] = self.domain.contains(points[far])
        if len(near):
            slack = 0.0 if self._excluded_points is None else _COPY_SLACK * self.lattice.h
            inside[near] = nearly_contains(self.domain, points[near], slack)
        if len(doubtful) and self._excluded_points is not None:
            left, reach = doubtful[~inside[doubtful]], _COPY_SLACK * self.lattice.h
            inside[left] = (
                self._excluded_points.query(points[left], distance_upper_bound=reach)[0] < reach
            )
        return inside

    def on_boundary(self, points: Floats, inside: Mask) -> Integers:
        """Return the indices of the points `inside` that lie on the boundary, up to rounding."""
        near = np.flatnonzero(inside & ~self._interior_cells.ravel()[self.locate(points)[1]])
        nudges = (_BOUNDARY_TOLERANCE * self.lattice.h + 100 * self.domain.rounding) * TETRAHEDRON
        nudges = nudges[:, : self.lattice.dimension]
        held = self.domain.contains((points[near, None] + nudges).reshape(-1, points.shape[1]))
        return near[~held.reshape(-1, len(nudges)).all(axis=1)]

    def homes(self, positions: Floats) -> Integers:
        """Return the nearest node that sees each position, or the nearest if none nearby does."""
        homes = np.zeros(positions.shape, np.int64)
        gaps = np.full(len(positions), -1.0)
        self._advance(positions, homes, gaps)
        if self.domain.convex:
            return homes
        lost, candidates = np.arange(len(positions)), homes.copy()
        for _ in range(_CANDIDATES):
            found = self._sees(candidates, positions[lost])
            homes[lost[found]] = candidates[found]
            left = ~found & (gaps < _MAX_HOME_DISTANCE**2)
            lost, candidates, gaps = lost[left], candidates[left], gaps[left]
            if not len(lost):
                break
            self._advance(positions[lost], candidates, gaps)
        return homes

    def joins(self, boundary: Floats) -> Joins:
        return Joins(self._severed() - 1, self.homes(self.locate(boundary)[0]) - 1)

    def _severed(self) -> Integers:
        pairs = [np.empty((0, 2, 3), np.int64)]
        if self.domain.convex:
            return pairs[0]
        shallow = np.argwhere(self.occupied & ~self._deep)
        for step in STEPS[:13]:
            ends = tuple((shallow + step).T)
            starts = shallow[self.occupied[ends] & ~self._deep[ends]]
            hidden = starts[~self._sees(starts, starts + step)]
            pairs.append(np.stack([hidden, hidden + step], axis=1))
        return np.concatenate(pairs)

    def _sees(self, nodes: Integers, positions: Floats | Integers) -> Mask:
        # Stop just short, for the position may lie on the boundary itself.
        offsets = positions - nodes
        lengths = np.linalg.norm(offsets, axis=1)
        slack = 2 * _SLACK * self.lattice.n
        sees = lengths <= slack
        far = np.flatnonzero(~sees)
        if len(far):
            origins = self.lattice.points(nodes[far] - 1)
            exits = self.domain.first_exit(origins, self.lattice.steps(offsets[far]))
            sees[far] = exits >= 1 - slack / lengths[far]
        return sees

    def _advance(self, positions: Floats, nodes: Integers, gaps: Floats) -> None:
        def work(start: int, stop: int) -> None:
            next_nearest(self.occupied, positions[start:stop], nodes[start:stop], gaps[start:stop])

        in_blocks(work, len(positions), 8192)

    @cached_property
    def _deep(self) -> Mask:
        """A mask of the lattice points that are deep enough to see all their neighbours."""
        h = self.lattice.h
        return np.pad(self.domain.survey(self.lattice, 2 * h) < -np.sqrt(3) * h, 1)

    @cached_property
    def _excluded_points(self) -> Any:
        """A k-d tree of the landmarks that lie outside `domain`, or None if there are none."""
        if self.landmarks is None or (held := nearly_contains(self.domain, self.landmarks)).all():
            return None
        from scipy.spatial import KDTree

        return KDTree(self.landmarks[~held])

    @cached_property
    def _boundary_cells(self) -> Mask:
        """A mask of the cells within two cells of one with a node, indexed by lowest corner."""
        dimension = self.lattice.dimension
        empty = np.pad(
            ~self.occupied, [(2, 3)] * dimension + [(0, 0)] * (3 - dimension), constant_values=True
        )
        return ~eroded(empty, 6, dimension)[(slice(-5),) * dimension]

    @cached_property
    def _interior_cells(self) -> Mask:
        """A mask of the cells known to lie in the domain, indexed by lowest corner."""
        dimension = self.lattice.dimension
        full = eroded(self.occupied, 2, dimension)
        return full if self.domain.convex else full & ~eroded(~self._deep, 2, dimension)


@kernel
def _locate(
    points: Floats,
    origin: Floats,
    h: Floats,
    rounding: float,
    shape: Integers,
    positions: Floats,
    cells: Integers,
) -> None:
    for point in range(len(points)):
        cell = 0
        for axis in range(3):
            position = (points[point, axis] - origin[axis]) / h[axis] + 1 if axis < len(h) else 1.0
            if abs(position - np.rint(position)) < rounding:  # so a node gives back its own value
                position = np.rint(position)
            positions[point, axis] = position
            covered = cell >= 0 and 0 <= position < shape[axis] - 1
            cell = cell * shape[axis] + int(position) if covered else -1
        cells[point] = cell
