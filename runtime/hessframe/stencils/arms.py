"""Where the arm from a node along a lattice vector ends.

It ends on another node unless it meets the boundary first, so it never jumps over a hole. On
Dirichlet data it is cut there. On any other boundary a narrow arm runs on to a ghost, an unknown
that obeys the boundary condition, and a wider arm is blocked.
"""

from functools import cached_property, partial
from itertools import product
from typing import NamedTuple

import numpy as np

from hessframe.arrays import Floats, Integers, Mask
from hessframe.boundaries.condition import BoundaryData
from hessframe.grid.ghosts import ASIDE, Ghosts
from hessframe.grid.nodes import GAP, Nodes
from hessframe.lattice import Lattice
from hessframe.machine.team import Census
from hessframe.machine.threads import in_blocks, shared
from hessframe.numerics.variation import Variation
from hessframe.problem import Problem
from hessframe.stencils.arm_ends import (
    SIGNED,
    NodeArrays,
    advanced,
    arms_of,
    cut_arms,
    follow,
    link_narrow,
)
from hessframe.stencils.hessian import Neighbours
from hessframe.stencils.metric import Metric
from hessframe.stencils.stencil import Ends, Stencil, negated_rows
from hessframe.system import Affine

BLOCK = 70_000
BESIDE = 1e-4  # cells: far beyond the tolerance with which a face is selected


class Crossings(NamedTuple):
    """The arms that meet the boundary: which, at what fraction of their length, and on what."""

    which: Integers
    length: Floats
    given: Mask
    value: Floats
    lost: Mask  # it meets the end of a slab's halo instead


class Arms:
    def __init__(self, problem: Problem, nodes: Nodes) -> None:
        self.domain, self.boundary, self.nodes = problem.domain, problem.boundary, nodes
        convex, periods = bool(problem.domain.convex), np.array(nodes.lattice.periods)
        self.layout = NodeArrays(
            nodes.index, nodes.cells, nodes.clearance, convex, nodes.room, periods
        )
        self.metric = Metric(nodes.lattice, problem.background)
        count = len(nodes)
        table = np.empty((count, 18), np.int32)
        blocks = in_blocks(partial(self._narrow, table), count, shared(count, BLOCK))
        *found, lost = map(np.concatenate, zip(*blocks, strict=True))
        table.flat[found[0][lost]] = found[0][lost] // 18  # such a node's row is never used
        which, length, given, value = (array[~lost] for array in found) if lost.any() else found
        self.neighbours = Neighbours(table, length[given], value[given])

        owners, slots = np.divmod(which[given], 18)
        table[owners, slots] = ~np.arange(len(owners))
        team, self.next_to_given = problem.team, np.flatnonzero(np.bincount(owners))
        self.has_given = team.any(len(owners))
        axial = np.flatnonzero(slots < 6)
        self._axial = owners[axial], slots[axial], axial

        owners, slots = np.divmod(which[~given], 18)
        self.ghosts, reached = Ghosts.behind(problem, nodes, owners, SIGNED[slots], length[~given])
        table[owners, slots] = count + reached
        self.has_ghosts = team.any(len(owners))
        self.census = Census(team, nodes.lattice.owns(self.cells()) if team.spread else None)
        self.junctions = self.next_to_given[(table[self.next_to_given] >= count).any(axis=1)]
        self.slots = 18 if len(owners) else 12  # of a row: centred ones need 18
        if len(owners):
            # How much of each node's arms lies outside. A short cut arm magnifies errors.
            outside = np.where(given, 1 / length - 1, 1 - length)
            self.exposure = np.bincount(which // 18, outside, count)

    @classmethod
    def on(cls, problem: Problem, lattice: Lattice, width: int = 1) -> "Arms":
        """Arms of up to `width` cells along each axis are quick to follow, and any other works."""
        return cls(problem, Nodes.inside(problem.domain, lattice, max(width * 3**0.5 + 0.1, 2)))

    def cells(self) -> Integers:
        """Of the unknowns: the nodes, then the ghosts."""
        beyond = self.nodes.cells[self.ghosts.owners] + self.ghosts.vectors
        return np.concatenate([self.nodes.cells, self.nodes.lattice.wrapped(beyond)])

    def variation(self, values: Floats) -> float:
        """That of u with its background, by which a correction is small or large."""
        return self._variation.of(values, values.min(), values.max()) + self.metric.sag

    @cached_property
    def _variation(self) -> Variation:
        return Variation(self.nodes.points, self.census)

    def crossings(self, nodes: Integers, vectors: Integers, landed: Mask) -> Crossings:
        """Follow arms through the domain. `landed` tells which would end on a node."""
        origins, steps = self.nodes.points.take(nodes, axis=0), self.nodes.lattice.steps(vectors)
        length = self.domain.first_exit(origins, steps)
        which = np.flatnonzero(~landed | (length < 1))
        if len(which) < len(length):
            origins, steps, length = origins.take(which, 0), steps.take(which, 0), length[which]
        lost = np.zeros(len(which), bool)
        if self.nodes.lattice.slab is not None:
            planes = self.nodes.cells[nodes[which], 0] + vectors[which, 0]
            lost = (length > 1) & self.nodes.lattice.is_cut_off(planes)
        length = np.clip(length, GAP / 100, 1)
        if not lost.any():
            return Crossings(which, length, *self._data(origins, steps, length), lost)
        given, value = np.zeros(len(which), bool), np.zeros(len(which))
        given[~lost], value[~lost] = self._data(origins[~lost], steps[~lost], length[~lost])
        return Crossings(which, length, given, value, lost)

    def ends(self, nodes: Integers, vectors: Integers) -> Ends:
        """Of both arms of `vectors` (m, arms, 3) at `nodes`, as arrays (m, 2·arms)."""
        *found, doubtful = follow(self.layout, self.neighbours, nodes, vectors)
        ends = Ends._make(found)
        if len(doubtful):
            cut = self.crossings(*arms_of(doubtful, nodes, vectors, ends.columns))
            cut_arms(ends, doubtful[cut.which], cut.length, cut.given, cut.value)
        return ends

    def rows(self, nodes: Integers, stencil: Stencil, upwind: bool = False) -> Affine:
        """The rows of minus `stencil`, none of whose arms may be blocked."""
        return negated_rows(stencil, self.ends(nodes, stencil.vectors), upwind)

    def given_points(self, owned: bool = False) -> tuple[Floats, Floats]:
        """Where arms along the axes end on Dirichlet data, and the values there."""
        lattice, (owners, slots, axial) = self.nodes.lattice, self._axial
        if owned:  # leave out the arms of a halo
            own = lattice.owns(self.nodes.cells[owners])
            owners, slots, axial = owners[own], slots[own], axial[own]
        steps = self.neighbours.length[axial, None] * lattice.steps(SIGNED.take(slots, 0))
        return self.nodes.points.take(owners, axis=0) + steps, self.neighbours.value[axial]

    def edge_points(self) -> tuple[Floats, Floats]:
        """The lattice points with Dirichlet data that only diagonals reach, and their values."""
        nodes = self.nodes
        if not self.has_given:
            return nodes.points[:0], np.empty(0)
        marks = np.zeros(nodes.index.shape, bool)
        cells = nodes.cells[self.next_to_given]
        # A point on an edge or a corner lies beyond two or three ends of a node's arms.
        whole = np.zeros((len(nodes), 6), bool)
        whole[self._axial[:2]] = self.neighbours.length[self._axial[2]] > 1 - GAP
        whole = whole[self.next_to_given]
        cells, whole = cells[whole.sum(axis=1) > 1], whole[whole.sum(axis=1) > 1]
        for step in product((-1, 0, 1), repeat=3):
            if np.count_nonzero(step) > 1:
                slots = [2 * axis + (way < 0) for axis, way in enumerate(step) if way]
                ends = nodes.lattice.wrapped(cells[whole[:, slots].all(axis=1)] + step)
                marks[tuple(ends.T)] = True
        points = nodes.lattice.points(np.argwhere(marks & (nodes.index < 0)))
        points = points[self.domain.contains(points)]
        data = self.boundary.sample(points)
        return points[data.given], data.g[data.given]

    def absorb(self, values: Floats, misfit: Floats) -> None:
        """Move each node by its share of the `misfit` at `given_points`, as one Jacobi sweep would.

        Across a very short arm, even a small misfit would swamp the discrete Hessian.
        """
        owners, _, axial = self._axial
        pull = 1 / self.neighbours.length[axial]
        arms = 2 * self.metric.dimension
        moved = np.bincount(owners, pull * misfit) / (arms + np.bincount(owners, pull - 1))
        values[: len(moved)] += moved

    def _data(self, origins: Floats, steps: Floats, length: Floats) -> tuple[Mask, Floats]:
        """Whether u is given at the ends of some arms, and as what."""
        data = self.boundary.sample(advanced(origins, length, steps))
        if self.boundary.may_be_given and not data.given.all():
            self._close_given(origins, steps, length, data)
        return data.given, data.g

    def _close_given(
        self, origins: Floats, steps: Floats, length: Floats, data: BoundaryData
    ) -> None:
        """u is continuous, so it is also given on the rim of a part where it is. That matters where
        an arm ends on an edge, whichever face's condition the user has given to that."""
        aside = self.nodes.lattice.steps(BESIDE * ASIDE / np.linalg.norm(ASIDE))
        for way in (aside, -aside):
            arms, found = np.flatnonzero(~data.given), list[Floats]()
            for distance in (1, 2):
                rays = 1.5 * (length[arms, None] * steps[arms] + distance * way)
                exits = self.domain.first_exit(origins[arms], rays)
                near = np.abs(1.5 * exits - 1) * length[arms] < 100 * BESIDE
                beside = self.boundary.sample(
                    advanced(origins[arms[near]], exits[near], rays[near])
                )
                kept = np.flatnonzero(near)[beside.given]
                arms, found = arms[kept], [*(each[kept] for each in found), beside.g[beside.given]]
            data.given[arms], data.g[arms] = True, 2 * found[0] - found[1]

    def _narrow(self, table: Integers, start: int, stop: int) -> Crossings:
        doubtful = link_narrow(self.layout, table, start, stop)
        owners, slots = np.divmod(doubtful, 18)
        cut = self.crossings(owners, SIGNED.take(slots, axis=0), table.take(doubtful) >= 0)
        return cut._replace(which=doubtful[cut.which])
