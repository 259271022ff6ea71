"""Make Poisson's equation balance: what the sources put in, the flux condition lets out.

Differences do not conserve. Where the grid resolves the boundary and the data, they err by O(h²),
but on a machined part by a tenth. With χ = 0 beside Dirichlet data and 1 elsewhere, they miss

    ∮ χ (g − αu) + ∫ χ f − ∫ ∇χ·∇u,

by fine quadrature in the cells along the boundary, and by the scheme's own sums in the others. That
is added to g, where the computed u fails to meet its data, and never more than it fails by.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from hessframe.arrays import Floats, Mask
from hessframe.domains.quadrature import Surface
from hessframe.equations import SpectralEquation
from hessframe.grid.masks import corner_sums, dilated, padded_cells
from hessframe.sampling.flux_data import FluxSamples
from hessframe.sampling.source_data import Averaged
from hessframe.sampling.tents import offsets_in, samples_each, values_inside
from hessframe.schemes.lattice import LatticeScheme
from hessframe.solution import Solution

LINES = 2500  # along each axis, at least
LAYER_SAMPLES = 2e5
NEGLIGIBLE = 0.003  # of all that flows in and out: the quadrature is no better
REACH = 2.5  # cells from a node, beyond which u is not extrapolated
ROUNDS = 3


class Layer(NamedTuple):
    """Samples of the cells that hold the flux boundary, or have a ghost for a corner."""

    cells: Mask
    points: Floats
    volume: float  # of each
    f: Floats
    seen: Floats  # f as the nodes have it
    cutoff: Floats
    slopes: Floats  # ∇χ


class Balance:
    def __init__(self, scheme: LatticeScheme, equation: SpectralEquation) -> None:
        from scipy.ndimage import distance_transform_edt

        self._cell = scheme.lattice.h**scheme.lattice.dimension
        self.scheme, self.equation, data, grid = scheme, equation, scheme.data, scheme.grid.nodes
        domain, lines = scheme.grid.domain, max(LINES, 2 * scheme.lattice.n**2)
        self.flux = data.flux_samples or FluxSamples.on(Surface.of(domain, lines), data.boundary)
        held = np.zeros(scheme.lattice.shape, bool)
        held[tuple(grid.cells[scheme.grid.beside_dirichlet].T)] = True
        self.cutoff = 1.0 - dilated(held)
        self._areas = self.flux.surface.areas * self._cutoff_at(self.flux.surface.points)
        gaps, nearest = distance_transform_edt(grid.index < 0, return_indices=True)
        self._gaps, self._nearest_nodes = gaps.ravel(), grid.index[tuple(nearest)].ravel()
        self._f = equation.f(grid.points)
        self.layer = self._sample_layer()
        self._pattern: Floats | None = None
        scheme.balanced = not scheme.grid.has_dirichlet
        self._most = self._added = self._step = self._missing = 0.0

    @classmethod
    def if_needed(cls, scheme: LatticeScheme) -> Balance | None:
        """Return a balance if one is needed. On a convex domain, smooth data balance anyway."""
        data, equation = scheme.data, scheme.data.equation
        if not (isinstance(equation, SpectralEquation) and equation.linear and scheme.one_sided):
            return None
        if scheme.boundary is None or data.boundary.target is not None or not scheme.adaptive:
            return None
        if scheme.lattice.periodic or scheme.reduce.distributed:
            return None
        rough = data.flux_samples is not None or isinstance(equation.f, Averaged)
        return cls(scheme, equation) if rough or not scheme.grid.domain.convex else None

    def mend(self, u: Solution) -> bool:
        """Change the ghosts' rows, given the present solution. Return whether they changed."""
        assert self.scheme.boundary is not None
        inflow, (at_nodes, in_layer) = self._inflow(u), self._sources(u.c or 0.0)
        missing = float(inflow @ self._areas) + self._inner_terms(u, at_nodes, in_layer)
        negligible = NEGLIGIBLE * (
            np.abs(inflow) @ self._areas + self._cell * np.abs(at_nodes).sum()
        )
        if not abs(missing) > negligible:
            return False
        step = missing
        if self._pattern is None:
            self._pattern = self._failures(u, inflow)
            self._most = float(self._pattern.sum())
            if not self._most > negligible:
                return False
        elif self._missing != missing:
            step *= self._step / (self._missing - missing)  # a ghost stands for about h², not just
        self._step = float(np.clip(self._added + step, -self._most, self._most)) - self._added
        self._added, self._missing = self._added + self._step, missing
        self.scheme.boundary.add_flux(self._step / self._most * u.h / self._cell * self._pattern)
        return self._step != 0

    def _inflow(self, u: Solution) -> Floats:
        """Return g − αu at the samples of the boundary."""
        surface, alpha, g = self.flux
        cells = self.scheme.lattice.nearest(surface.points)
        values = u.values[self._nearest_nodes[cells]]
        near = np.flatnonzero((alpha > 0) & (self._gaps[cells] < REACH))
        values[near] = u(surface.points[near])
        return np.nan_to_num(g - alpha * values)

    def _sources(self, c: float) -> tuple[Floats, ...]:
        """Return −Δu at the nodes, and in the layer."""
        dimension, right_side = self.scheme.lattice.dimension, self.scheme.forcing.at
        zero, one = self.equation.phi(np.array([0.0, 1.0]))
        return tuple(
            (dimension * zero - self.equation.level(right_side(f, c))) / (one - zero)
            for f in (self._f, self.layer.seen)
        )

    def _inner_terms(self, u: Solution, at_nodes: Floats, in_layer: Floats) -> float:
        layer, grid = self.layer, self.scheme.grid.nodes
        plain = padded_cells(~layer.cells, grid.lattice.periods)
        weights = (self.cutoff * corner_sums(plain))[tuple(grid.cells.T)] / 8
        total = self._cell * weights @ at_nodes + layer.volume * layer.cutoff @ in_layer
        if not self.scheme.grid.has_dirichlet:
            return float(total)
        sloping = np.flatnonzero(layer.slopes.any(axis=1))
        total -= layer.volume * np.nansum(u.gradient(layer.points[sloping]) * layer.slopes[sloping])
        values = np.append(u.values[: u.nodes], np.nan)[grid.index]
        layers = 1 + (grid.lattice.dimension == 2)  # a plane lies twice in its lattice
        for axis in range(grid.lattice.dimension):
            about = corner_sums(np.moveaxis(plain, axis, 0)[1:-1], (1, 2)) / 4
            rises = (
                np.moveaxis(np.diff(each, axis=axis), axis, 0) for each in (values, self.cutoff)
            )
            total -= self._cell / u.h**2 / layers * np.nansum(about * next(rises) * next(rises))
        return float(total)

    def _failures(self, u: Solution, inflow: Floats) -> Floats:
        """Return for each ghost the flux and the sources near it that u does not show."""
        from scipy.spatial import KDTree

        surface, layer, lattice = self.flux.surface, self.layer, self.scheme.lattice
        near = np.flatnonzero(self._gaps[self.scheme.lattice.nearest(surface.points)] < REACH)
        unmet = inflow.copy()
        unmet[near] -= np.einsum(
            "mi,mi->m", u.gradient(surface.points[near]), surface.normals[near]
        )
        unread = layer.f - self._f[self._nearest_nodes[self.scheme.lattice.nearest(layer.points)]]
        sizes = np.abs(
            np.r_[np.nan_to_num(unmet) * self._areas, layer.volume * layer.cutoff * unread]
        )
        sums = np.bincount(
            self.scheme.lattice.nearest(np.vstack([surface.points, layer.points])), sizes
        )
        points = lattice.points(
            np.column_stack(np.unravel_index(np.flatnonzero(sums), lattice.shape))
        )
        ghosts = self.scheme.grid.ghosts.points
        nearest = KDTree(ghosts).query(points)[1]
        return np.bincount(nearest, sums[sums > 0], len(ghosts)).astype(float)

    def _sample_layer(self) -> Layer:
        scheme, lattice = self.scheme, self.scheme.lattice
        ghosts = np.zeros(lattice.shape, bool)
        ghosts[tuple(scheme.cells[scheme.nodes :].T)] = True
        cells = corner_sums(ghosts) > 0
        crossed = lattice.coordinates(self.flux.surface.points).astype(int)
        cells.flat[np.ravel_multi_index(tuple(crossed.T), cells.shape, "clip")] = True
        corners = np.argwhere(cells)
        places = corners[:, None] + offsets_in(corners, samples_each(len(corners), LAYER_SAMPLES))
        points = lattice.points(places.reshape(-1, 3))
        f = values_inside(self.equation.f, scheme.grid.domain, points)
        points, f = points[~np.isnan(f)], f[~np.isnan(f)]
        cutoff, slopes, step = self._cutoff_at(points), np.zeros(points.shape), 1e-4 * lattice.h
        partial = np.flatnonzero((cutoff > 0) & (cutoff < 1 - 1e-12))
        for axis, way in enumerate(np.eye(lattice.dimension)):
            slopes[partial, axis] = self._cutoff_at(points[partial] + step * way) - cutoff[partial]
        return Layer(
            cells,
            points,
            self._cell / places.shape[1],
            f,
            self._seen(points, f),
            cutoff,
            slopes / step,
        )

    def _seen(self, points: Floats, f: Floats) -> Floats:
        """Return f as the nodes have it.

        A mean at a node stands for a share of the layer too, which must not count twice.
        """
        from scipy.ndimage import map_coordinates

        if not isinstance(self.equation.f, Averaged):
            return f
        index, places = self.scheme.grid.nodes.index, self.scheme.lattice.coordinates(points).T
        total, weight = (
            map_coordinates(np.append(values, 0.0)[index], places, order=1)
            for values in (self._f, np.ones(len(self._f)))
        )
        return np.divide(total, weight, out=f.copy(), where=weight > 0)

    def _cutoff_at(self, points: Floats) -> Floats:
        from scipy.ndimage import map_coordinates

        if not self.scheme.grid.has_dirichlet:
            return np.ones(len(points))
        places = self.scheme.lattice.coordinates(points).T
        return map_coordinates(self.cutoff, places, order=1, mode="nearest")
