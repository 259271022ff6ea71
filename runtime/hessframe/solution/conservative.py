"""The plan of the conservative scheme, which has a potential for each direction."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from hessframe.arrays import Floats
from hessframe.domains.quadrature import Surface
from hessframe.fields import Sampled
from hessframe.lattice import lifted
from hessframe.solution.integrals import SURFACE_LINES
from hessframe.solution.interpolation.blending import GRADIENT, VALUE
from hessframe.solution.interpolation.visibility import nearly_contains
from hessframe.solution.masses import Motion
from hessframe.solution.plan import TransportSolution
from hessframe.solution.potential import Potential

EMPTY = 1e-7  # of the mean: a cell with less mass is left out


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ConservativePlan(TransportSolution):
    """A plan that evaluates its two potentials, in place of interpolating values at points.

    Its `points` are those of the lattice in the closed domain. They are found when first used,
    since they take more memory than all the rest.
    """

    points: Floats = field(init=False)
    values: Floats = field(init=False)
    nodes: int = field(init=False)
    _forth: Potential  # u
    _find_back: Callable[[], Potential]  # its conjugate, which many users never need

    _has_cloud: ClassVar[bool] = False

    @cached_property
    def _back(self) -> Potential:
        return self._find_back()

    def __getattr__(self, name: str) -> Any:
        """Return `points`, `values` or `nodes`: fields, which cannot be properties as well."""
        if name not in ("points", "values", "nodes"):
            raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")
        return self._cloud[name]

    @cached_property
    def _cloud(self) -> dict[str, Any]:
        grid = self.to_grid().values
        inside = ~np.isnan(grid)
        points = self.lattice.points(lifted(np.argwhere(inside)))
        return {"points": points, "values": grid[inside], "nodes": len(points)}

    @cached_property
    def _fluxes(self) -> tuple[Floats, Floats]:
        self._require_same_domains()
        surface = Surface.of(self.domain, SURFACE_LINES)
        slopes = np.einsum("mi,mi->m", self._images(surface.points), surface.normals)
        return surface.points, slopes * surface.areas

    def _derivative(self, points: Floats, kind: int) -> Floats:
        inside, potential = nearly_contains(self.domain, points), self._forth
        if kind in (VALUE, GRADIENT):
            found = potential(points[inside])[kind == GRADIENT]
        else:
            found = potential.hessians(points[inside])
        out = np.full((len(points), *found.shape[1:]), np.nan)
        out[inside] = found
        return out

    def _on_lattice(self) -> Floats:
        return np.full(self.lattice.shape, np.nan)

    def _images(self, points: Floats) -> Floats:
        return self._forth(points)[1]

    def _origins(self, images: Floats) -> Floats:
        return self._forth.preimages(images, self._back(images)[1])

    @cached_property
    def _motion(self) -> Motion:
        source, potential = self._both_masses("density")[0], self._forth
        cells = potential.cells
        first = np.rint(source.cells.indices(cells.points(np.ones((1, len(cells.shape))))))[
            0
        ].astype(int)
        window = tuple(map(slice, first, first + cells.shape - 2))
        masses = np.pad(source.values[window], 1)
        masses /= masses.sum()
        return Motion(masses, cells, potential.base, potential.frame, potential.table.shifts)

    def _kantorovich(self, side: int) -> Floats:
        from scipy.ndimage import distance_transform_edt

        potential, own = (
            self._back if side else self._forth,
            self._both_masses("cost_gradient")[side],
        )
        # Debiasing takes the map of a density onto itself for the identity. That is wrong where the
        # density vanishes: mass that is added there must first reach it.
        empty = own.values <= EMPTY / own.values.size
        arms = own.cells.spacing * np.sqrt(potential.dilation)
        detours = Sampled._on(distance_transform_edt(empty, arms) ** 2, own.cells)

        def value(points: Floats) -> Floats:
            # |x|² − 2u, without the constant that is large if the boxes lie far from the origin
            arm = points - potential.start
            spent = (arm * (points + potential.start)).sum(axis=1) - 2 * potential(points)[0]
            indices = np.clip(own.cells.indices(points), *own.cells.limits)
            return spent + detours(*own.cells.points(indices).T)

        return own.shown.tabulate(value)

    def _extent(self) -> str:
        cells = ("×".join(map(str, masses.cells.shape)) for masses in self._both_masses("grid"))
        return f"n={self.n}, {' onto '.join(cells)} cells"
