"""Integrals of a solution over its domain and its boundary.

Under a flux condition ∂u/∂n is what that says of the computed u. Elsewhere it is the gradient of
the interpolant, which falls short at an edge that points inwards and in a hole of a cell or two.
There the divergence theorem tells what is missing, and the interpolant's misfit tells where.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from hessframe.arrays import Floats
from hessframe.domains.quadrature import Surface, volume_integral
from hessframe.fields import Field

if TYPE_CHECKING:
    from hessframe.solution.solution import Solution

VOLUME_LINES, SURFACE_LINES = 17_000, 28_000  # along each axis, at least
LEAST_PIECES = 24  # along the box
TRUST = 10  # times its misfit, by which the interpolant's flux may be changed


def integral(u: Solution, field: Any) -> float:
    """Return the integral of `field` over the domain of `u`, or that of `u` if it is None."""
    u._require_same_domains()
    function: Callable[[Floats], Floats] = u
    if field is not None:
        function = data = Field(field, "field").repeated_over(u.domain)
        data.require_covers(u.domain)
    step = u.h * min(3, u.n / LEAST_PIECES)
    return volume_integral(u.domain, function, max(VOLUME_LINES, u.n**2), step)


def fluxes(u: Solution) -> tuple[Floats, Floats]:
    """Return quadrature points on the boundary, and the share of each in ∫ ∂u/∂n."""
    u._require_same_domains()
    surface = Surface.of(u.domain, max(SURFACE_LINES, 2 * u.n**2))
    slopes, given = np.empty(len(surface.points)), np.ones(len(surface.points), bool)
    if (condition := u._checked_condition()) is not None and condition.target is None:
        given, alpha, g = condition.sample(surface.points)
        slopes[~given] = g[~given]
        slopes[alpha > 0] -= alpha[alpha > 0] * u(surface.points[alpha > 0])
    rest = surface.part(given)
    slopes[given] = np.einsum("mi,mi->m", u.gradient(rest.points), rest.normals)
    shares = np.nan_to_num(slopes) * surface.areas
    if given.any():
        doubts = np.nan_to_num(u._interpolant.misfits(rest.points)) / u.h * rest.areas
        missing = np.nan_to_num(_laplacian_integral(u) - shares.sum())
        shares[given] += doubts * np.clip(missing / max(doubts.sum(), 1e-300), -TRUST, TRUST)
    return surface.points, shares


def _laplacian_integral(u: Solution) -> float:
    """Return ∫ Δu by three-point differences. A node that lacks an arm takes the nearest's Δu."""
    from scipy.ndimage import distance_transform_edt

    known = u._interpolant
    lattice, grid, severed = known.lattice, known.grid[1:-1, 1:-1, 1:-1], known.joins.severed
    ends = lattice.coordinates(known.boundary_points)
    laplacian = np.zeros(grid.shape)
    on_line = np.abs(ends - np.rint(ends)) < 1e-9 * (1 + np.abs(lattice.origin).max() / u.h)
    for axis, step in enumerate(lattice.spacing):
        along = np.flatnonzero(np.delete(on_line, axis, axis=1).all(axis=1))
        slopes, lengths = [], []
        for way in (1, -1):
            rise, length = np.roll(grid, -way, axis) - grid, np.ones(grid.shape)
            for first, second in (severed.swapaxes(0, 1), severed.swapaxes(0, 1)[::-1]):
                rise[tuple(first[(second - first == way * np.eye(3)[axis]).all(axis=1)].T)] = np.nan
            owners = np.rint(ends[along]).astype(int)
            owners[:, axis] = way * (np.ceil(way * ends[along, axis] - 1e-6) - 1)
            owners = np.clip(owners, 0, np.subtract(grid.shape, 1))
            # Of two boundary points on one arm, the nearer is written last.
            gaps = np.abs(ends[along, axis] - owners[:, axis])
            order = np.argsort(-gaps)
            cells = tuple(owners[order].T)
            length[cells] = gaps[order]
            rise[cells] = known.boundary_values[along[order]] - grid[cells]
            slopes.append(rise / np.maximum(length, 1e-12))
            lengths.append(length)
        laplacian += (
            2 * (slopes[0] + slopes[1]) / np.maximum(lengths[0] + lengths[1], 1e-12) / step**2
        )
    unknown = np.isnan(laplacian)
    if unknown.all():
        return np.nan
    nearest = distance_transform_edt(unknown, return_distances=False, return_indices=True)
    filled = laplacian[tuple(nearest)]
    filled += 0 if known.background is None else np.trace(known.background.matrix)
    return volume_integral(
        u.domain,
        lambda points: filled.take(lattice.nearest(points)),
        max(VOLUME_LINES, u.n**2),
        2 * u.h,
    )
