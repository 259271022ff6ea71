"""The function through a solution's values. Each part is built when a point first needs it."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from hessframe.arrays import Floats, Integers, Mask
from hessframe.domains.domain import Domain
from hessframe.lattice import Lattice
from hessframe.machine.threads import in_blocks
from hessframe.numerics.quadratic import Quadratic
from hessframe.solution.interpolation.blending import (
    COLUMNS,
    GRADIENT,
    HESSIAN,
    VALUE,
    Rim,
    blend_core,
    blend_rim,
)
from hessframe.solution.interpolation.fits import Boundary, boundary_by_home, fit_rim
from hessframe.solution.interpolation.graph import CORE, Graph, eroded, link, neighbourhoods
from hessframe.solution.interpolation.visibility import Joins, Visibility
from hessframe.stencils.selling import SYMMETRIC

_BATCH = 1 << 20  # points at a time, which bounds the memory in use
_MISFIT_NEIGHBOURS = 4
_IMAGES = 8  # cells of periodic images, enough that their end affects no value in the box
_HOPS = 3  # a point draws on the nodes within so many links of its home


def on_lattice(lattice: Lattice, nodes: Floats, values: np.ndarray, blank: float) -> np.ndarray:
    """Return `values` at the lattice points `nodes` as a regular array, with `blank` elsewhere."""
    grid = np.full(lattice.shape, blank, values.dtype)
    for start in range(0, len(nodes), _BATCH):
        batch = slice(start, start + _BATCH)
        cells = np.rint(lattice.coordinates(nodes[batch])).astype(np.int64)
        grid[tuple(cells.T)] = values[batch]
    return grid


class Interpolant:
    """The interpolant of a solution's values.

    Threads may share it: a part that two of them build at once comes out the same.
    """

    def __init__(
        self,
        domain: Domain,
        lattice: Lattice,
        points: Floats,
        values: Floats,
        nodes: int,
        joins: Joins | None,
        order: int = 2,
        background: Quadratic | None = None,
    ) -> None:
        """Store u less its `background`, on a lattice extended by periodic images."""
        self.background, self._nearby = background, lattice.nearby
        values = values if background is None else values - background(points)
        points = lattice.nearby(points)
        if lattice.periodic:
            places = lattice.coordinates(points)
            inner, outer = (
                lattice.images(np.rint(places[:nodes]), _IMAGES),
                lattice.images(places[nodes:], _IMAGES - 1),
            )
            points = lattice.points(np.vstack([inner[1], outer[1]]))
            values, nodes = values[np.r_[inner[0], nodes + outer[0]]], len(inner[0])
            lattice = lattice.unrolled(_IMAGES + 1)
        self.lattice = lattice
        grid = on_lattice(lattice, points[:nodes], values[:nodes], np.nan)
        self.grid = np.pad(grid, 1, constant_values=np.nan)
        occupied = np.pad(on_lattice(lattice, points[:nodes], np.ones(nodes, bool), False), 1)
        landmarks = None if joins is None else points[nodes:].copy()
        self.visibility = Visibility(domain, lattice, occupied, landmarks)
        self.boundary_points, self.boundary_values = points[nodes:].copy(), values[nodes:].copy()
        self._given_joins, self._sharp = joins, order == 4

    def __call__(self, points: Floats, kind: int, known_inside: bool = False) -> Floats:
        """Return the `blending` columns of `kind` at `points`, in lattice units; NaN outside."""
        out = np.full((len(points), COLUMNS[kind]), np.nan)
        for start in range(0, len(points), _BATCH):
            batch = slice(start, start + _BATCH)
            self._evaluate(points[batch], kind, known_inside, out[batch])
        return out

    def derivative(self, points: Floats, kind: int, known_inside: bool = False) -> Floats:
        """Return u (m,), ∇u (m, d) or D²u (m, d, d), as `kind` asks.

        `SLOPES` gives ∇u followed by its derivatives, with shape (m, d, 1 + d).
        """
        columns = self(self._nearby(self.visibility.domain._wrapped(points)), kind, known_inside)
        spacing, q, d = self.lattice.spacing, self.background, self.lattice.dimension
        if kind == VALUE:
            return columns[:, 0] if q is None else columns[:, 0] + q(points)
        bend = 0.0 if q is None else q.matrix
        if kind == HESSIAN:
            return columns.take(SYMMETRIC[:d, :d], axis=1) / np.outer(spacing, spacing) + bend
        gradient = columns[:, :d] / spacing + (0.0 if q is None else q.gradient(points))
        if kind == GRADIENT:
            return gradient
        slopes = columns[:, 3:].reshape(-1, 3, 3)[:, :d, :d] / np.outer(spacing, spacing) + bend
        return np.concatenate([gradient[:, :, None], slopes], axis=2)

    def misfits(self, points: Floats) -> Floats:
        """Return the mean absolute misfit at the few boundary points nearest to each point."""
        from scipy.spatial import KDTree

        _, positions, misses = self._mended_rim.misses
        if not len(misses):
            return np.zeros(len(points))
        ranks = list(range(1, min(len(misses), _MISFIT_NEIGHBOURS) + 1))
        nearest = KDTree(positions).query(self.visibility.locate(points)[0], ranks)[1]
        return np.abs(misses)[nearest].mean(axis=1)

    def _evaluate(self, points: Floats, kind: int, known_inside: bool, out: Floats) -> None:
        positions, cells = self.visibility.locate(points)
        inside = cells >= 0 if known_inside else self.visibility.inside(points, cells)
        plain = self._core_cells.ravel()[cells]
        core, outer = np.flatnonzero(inside & plain), np.flatnonzero(inside & ~plain)
        mode, slots = (kind, self._sharp), self._graph.slots
        in_blocks(
            lambda a, b: blend_core(self.grid, slots, positions, core[a:b], mode, out),
            len(core),
            8192,
        )
        if len(outer):
            rim = self._mended_rim if kind == VALUE else self._rim
            self._blend_rim(
                rim, self.visibility.homes(positions[outer]), positions, outer, kind, out
            )

    def _blend_rim(
        self, rim: Rim, homes: Integers, positions: Floats, chosen: Integers, kind: int, out: Floats
    ) -> None:
        # Points with the same home share a neighbourhood, and in the same cell its corners too.
        octants = (positions[chosen] < homes) @ (4, 2, 1)
        keys = np.ravel_multi_index(tuple(homes.T), self.grid.shape)
        order = np.argsort(8 * keys + octants)
        groups = np.flatnonzero(np.diff(keys[order], prepend=-1, append=-1))
        seeds, chosen, graph = homes[order[groups[:-1]]], chosen[order], self._graph

        def work(start: int, stop: int) -> None:
            around = neighbourhoods(graph, seeds[start:stop], _HOPS)
            blend_rim(
                self.grid,
                rim,
                around,
                groups[start : stop + 1],
                positions,
                chosen,
                (kind, self._sharp),
                out,
            )

        in_blocks(work, len(seeds), 256)

    @cached_property
    def joins(self) -> Joins:
        return self._given_joins or self.visibility.joins(self.boundary_points)

    @cached_property
    def _graph(self) -> Graph:
        return link(self.visibility.occupied, self.joins.severed + 1, self.joins.homes + 1)

    @cached_property
    def _core_cells(self) -> Mask:
        return eroded(self._graph.slots == CORE, 2, self.lattice.dimension)

    @cached_property
    def _boundary(self) -> Boundary:
        positions = self.visibility.locate(self.boundary_points)[0]
        return boundary_by_home(self._graph, self.joins.homes + 1, positions, self.boundary_values)

    @cached_property
    def _rim(self) -> Rim:
        polynomials = fit_rim(self.grid, self._graph, self._boundary)
        no_misses = Boundary(np.empty(0, np.int64), np.empty((0, 3)), np.empty(0))
        return Rim(self._graph.slots, polynomials, no_misses)

    @cached_property
    def _mended_rim(self) -> Rim:
        """The rim, corrected so that its blend also interpolates the values at boundary points."""
        starts, positions, values = self._boundary
        homes = np.repeat(self._graph.rim, np.diff(starts), axis=0)
        blend = np.empty((len(values), 1))
        self._blend_rim(self._rim, homes, positions, np.arange(len(values)), VALUE, blend)
        return self._rim._replace(misses=Boundary(starts, positions, values - blend[:, 0]))
