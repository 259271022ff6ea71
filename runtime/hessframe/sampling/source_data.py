"""Data inside the domain as the nodes see it.

Smooth data are read at the nodes. In a cell where they jump or peak, the eight corners share the
cell's integral by their trilinear weights instead, which keeps its total and its centre. A corner
that is no node hands its share to the others. Samples finer than the grid are averaged everywhere.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import product

import numpy as np

from hessframe.arrays import Floats, Integers, Mask
from hessframe.domains.domain import Domain
from hessframe.equations import Equation, SpectralEquation
from hessframe.errors import InputError
from hessframe.fields import Field, Sampled
from hessframe.fields.deposit import deposit_cells
from hessframe.fields.means import DENSE
from hessframe.fields.voxels import Voxels
from hessframe.grid.grid import Grid
from hessframe.grid.masks import corner_sums, dilated, padded_cells
from hessframe.grid.nodes import Nodes
from hessframe.lattice import Lattice
from hessframe.machine.compiler import kernel
from hessframe.machine.threads import in_blocks
from hessframe.numerics.quadratic import Quadratic

# A fourth difference is 3 times the range of its five values at a jump, and under 1.5 times for a
# kink or a wave of over four cells.
LEAST_JUMP = 2.2
FAINTEST = 1e-3  # of the data's range: a smaller feature is not worth a mean
PROBES = 16_000  # at least, or one in four cells: they find what fills 3e-4 of the box
STRAY = 0.5  # of the range about it, by which a probe must lie outside that range
MOST_SAMPLES = 3e6  # data that are rough all over get fewer than the dense rule's in each cell
BLOCK = 1 << 15

CORNERS = np.array(list(product((0, 1), repeat=3)))


@dataclass(frozen=True, repr=False)
class Averaged(Field):
    """A field whose values at some points of a lattice are replaced."""

    lattice: Lattice | None = None
    means: Floats | None = None  # on the whole lattice, and NaN where the field stands

    def unchecked(self, points: Floats, *more: Floats) -> Floats:
        assert self.lattice is not None and self.means is not None
        values, places = super().unchecked(points, *more), self.lattice.coordinates(points)
        means = self.means.take(self.lattice.nearest(points))
        at_node = np.abs(places - np.rint(places)).max(axis=1) < 1e-4
        return np.where(at_node & ~np.isnan(means), means, values)


class SourceSampler:
    def __init__(self, grid: Grid) -> None:
        self.grid, self.domain, self.nodes = grid, grid.domain, grid.nodes
        self._probes: dict[int, tuple[Floats, Floats]] = {}  # of each piece between seams

    def averaged(
        self,
        equation: Equation,
        background: Quadratic | None,
        field: Field,
        diffusion: Field | None,
    ) -> Field:
        """Return a source of `equation` with its means, or as it is if it is smooth across a cell.

        Beside Dirichlet data a source has little effect, and may even be infinite on the boundary,
        so those cells are left alone. So are the nodes where `diffusion` jumps: a source that
        jumps with it belongs to one side.
        """
        field = Field(field.data, field.name) if isinstance(field, Averaged) else field
        if not callable(field.data) or len(field.arguments) > self.domain._dimension:
            return field
        means, samples, grid = None, field.data, self.grid
        with suppress(InputError):  # the nodes may do, for a function that fails elsewhere
            at_hand = isinstance(samples, Sampled) and grid.lattice.slab is None
            voxels = samples._volume.voxels if at_hand else None
            if voxels is not None and voxels.spacing.min() < 0.999 * grid.lattice.h:
                means = _voxel_means(samples._values, voxels, grid)
            else:
                means = self._tent_means(field)
                if (
                    diffusion is None
                    and grid.lattice.whole.periodic
                    and _wraps(equation, background)
                ):
                    means = _across_seams(field, self.nodes, means)
            if (
                means is not None
                and diffusion is not None
                and (jumps := self._tent_means(diffusion)) is not None
            ):
                means[~np.isnan(jumps)] = np.nan
        if means is None:
            return field
        return Averaged(field.data, field.name, lattice=grid.lattice, means=means)

    def _tent_means(self, field: Field) -> Floats | None:
        """Return the means on the lattice, with NaN where `field` is smooth, or None for none."""
        domain, nodes, allowed = self.domain, self.nodes, self._allowed
        lattice, count = nodes.lattice, len(nodes)
        at_nodes = in_blocks(lambda a, b: field.unchecked(nodes.points[a:b]), count, BLOCK)
        values = np.concatenate([*at_nodes, [np.nan]])
        if not np.isfinite(values[:-1]).all():
            return None
        grid = values.take(nodes.index)
        totals, volumes, done = np.zeros(grid.shape), np.zeros(grid.shape), np.zeros_like(allowed)
        for planes, piece in lattice.between_seams():
            cells, seen = slice(planes.start, planes.stop - 1), grid[planes].copy()
            for axis in piece.periodic:  # the last plane has its own values
                ends = np.argwhere(np.isfinite(seen).take([-1], axis))
                ends[:, axis] = piece.periods[axis]
                seen[tuple(ends.T)] = field.unchecked(np.clip(piece.points(ends), *domain.bounds))
            if np.isfinite(seen).any():
                sums = totals[planes], volumes[planes]
                probes = self._probes_in(planes.start, piece)
                done[cells] = _add_rough_cells(
                    field, domain, piece, seen, probes, allowed[cells], *sums
                )
        if not done.any():
            return None
        for axis, both in product(np.flatnonzero(lattice.periods).tolist(), (totals, volumes)):
            turned = np.moveaxis(both, axis, 0)
            turned[0] += turned[-1]
        plain = 1 - corner_sums(padded_cells(done, lattice.periods)) / 8
        return np.asarray((totals + plain * grid) / np.where(volumes > 0, volumes + plain, np.nan))

    @cached_property
    def _allowed(self) -> Mask:
        """The cells that have no corner beside Dirichlet data."""
        beside = np.zeros(self.grid.lattice.shape, bool)
        beside[tuple(self.nodes.cells[self.grid.beside_dirichlet].T)] = True
        return corner_sums(beside) == 0

    def _probes_in(self, first_plane: int, piece: Lattice) -> tuple[Floats, Floats]:
        """Return random places of `piece` that lie in the domain, in cells and as points."""
        if first_plane not in self._probes:
            count = max(PROBES, int(np.prod(piece.shape)) // 2 ** (5 - piece.dimension))
            places = np.random.default_rng(0).random((count, 3)) * np.subtract(piece.shape, 1)
            points = piece.points(places)
            inside = np.concatenate(
                in_blocks(lambda a, b: self.domain.contains(points[a:b]), count, BLOCK)
            )
            self._probes[first_plane] = places[inside], self.domain._wrapped(points[inside])
        return self._probes[first_plane]


def values_inside(field: Field, domain: Domain, points: Floats) -> Floats:
    """Return the field at `points`, with NaN outside the domain and where it is not finite."""

    def evaluate(start: int, stop: int) -> Floats:
        inside, values = domain.contains(points[start:stop]), np.full(stop - start, np.nan)
        values[inside] = field.unchecked(domain._wrapped(points[start:stop][inside]))
        return np.where(np.isfinite(values), values, np.nan)

    return np.concatenate(in_blocks(evaluate, len(points), BLOCK))


def places_in(cells: Integers, most: float) -> Floats:
    """Return about `most` quadrature points (cells, k, 3) in `cells`, in lattice coordinates."""
    count = int(np.clip(most / max(len(cells), 1), 4, len(DENSE)))
    rule = DENSE[np.linspace(0, len(DENSE), count, endpoint=False).astype(int)]
    shifts = np.random.default_rng(0).random((len(cells), 1, 3))
    return cells[:, None] + (rule + shifts) % 1


def _voxel_means(values: Floats, voxels: Voxels, grid: Grid) -> Floats:
    """Return the means over the cubes about the nodes, and beyond them up to a flux boundary."""
    from scipy.ndimage import distance_transform_edt

    domain, nodes, lattice = grid.domain, grid.nodes, grid.lattice
    affine = np.diag([*lattice.spacing, 1])
    affine[:-1, -1] = lattice.origin
    cubes, (lower, upper) = Voxels(affine, lattice.shape[: lattice.dimension]), domain.bounds
    index = nodes.index[:, :, : lattice.thin.shape[2]].reshape(cubes.shape)

    def counted(points: Floats) -> Floats:
        once = np.abs(points - (lower + upper) / 2) <= (upper - lower) / 2 + domain.rounding
        return 1.0 * (domain.contains(points) & once[:, lattice.periodic].all(axis=1))

    inside = voxels.tabulate(counted) * np.isfinite(values) * voxels.cell_sizes()
    totals, volumes = (
        deposit_cells(masses, voxels.affine, cubes)
        for masses in (np.nan_to_num(values) * inside, inside)
    )
    nearest = distance_transform_edt(index < 0, return_distances=False, return_indices=True)
    owners = index[tuple(nearest)]
    kept = (index >= 0) | ~np.isin(owners, grid.beside_dirichlet)
    total, volume = (np.bincount(owners[kept], a[kept], len(nodes) + 1) for a in (totals, volumes))
    means = np.divide(total, volume, out=np.full(len(total), np.nan), where=volume > 0)
    return means[nodes.index]


def _wraps(equation: Equation, background: Quadratic | None) -> bool:
    """Return whether f is periodic. It is not if it must match a background's u or ∇u at a seam."""
    operator = equation.operator
    plain = isinstance(operator, SpectralEquation) and not operator.needs_gradient
    return plain or background is None


def _across_seams(field: Field, nodes: Nodes, means: Floats | None) -> Floats | None:
    """Return `means`, with the mean of the two sides wherever the data jump across a seam."""
    lattice, whole = nodes.lattice, nodes.lattice.whole
    places = nodes.cells
    if lattice.slab is not None:
        places = np.column_stack([lattice.slab.planes(places[:, 0]), places[:, 1:]])
    near = np.flatnonzero(reduce(np.logical_or, (places[:, a] == 0 for a in whole.periodic)))
    cells, places = nodes.cells[near], places[near]
    periods = (places == 0) * whole.periods
    turns = np.unique(CORNERS * np.isin(range(3), whole.periodic), axis=0)
    sides = np.array([field.unchecked(whole.points(places + turn * periods)) for turn in turns])
    jumps = np.ptp(sides, axis=0) > 1e-9 * np.abs(sides).max(initial=0)
    if means is not None:
        jumps &= np.isnan(means[tuple(cells.T)])
    if jumps.any():
        means = np.full(lattice.shape, np.nan) if means is None else means
        means[tuple(cells[jumps].T)] = sides.mean(axis=0)[jumps]
    return means


def _add_rough_cells(
    field: Field,
    domain: Domain,
    lattice: Lattice,
    grid: Floats,
    probes: tuple[Floats, Floats],
    allowed: Mask,
    totals: Floats,
    volumes: Floats,
) -> Mask:
    """Add to `totals` and `volumes` the cells where `field` is unlike `grid`, and return them."""
    places, points = probes
    found = np.concatenate(in_blocks(lambda a, b: field.unchecked(points[a:b]), len(points), BLOCK))
    low, high = np.nanmin(grid), np.nanmax(grid)
    faint = FAINTEST * (high - low) + 1e-9 * max(high, -low)
    steps = np.abs(np.concatenate([np.diff(grid[::2, ::2, ::2], axis=a).ravel() for a in range(3)]))
    if len(steps := steps[~np.isnan(steps)]):  # a kink shows no more than the slope beside it
        faint += np.quantile(steps, 0.75)
    rough = _jumping(grid, faint)
    rough[tuple(places[_strays(grid, places, found, faint)].astype(int).T)] = True
    # From where it shows, a thin feature is followed for as long as it goes on.
    done, new = np.zeros_like(rough), rough & allowed
    while new.any():
        cells, done = np.argwhere(new), done | new
        places = places_in(cells, MOST_SAMPLES * len(cells) / done.sum()).reshape(-1, 3)
        found = values_inside(field, domain, lattice.points(places))
        _share(places, found, len(cells) / len(places), grid, totals, volumes)
        new = np.zeros_like(rough)
        new[tuple(places[_strays(grid, places, found, faint)].astype(int).T)] = True
        new = dilated(new) & allowed & ~done
    return done


@kernel
def _jumping(grid: Floats, faint: float) -> Mask:
    """Return the cells about each node where five values along an axis show a jump or a spike."""
    nx, ny, nz = grid.shape
    rough, flat = np.zeros((nx - 1, ny - 1, nz - 1), np.bool_), grid.ravel()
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
                    if fourth > faint and fourth > LEAST_JUMP * (
                        max(a, b, c, d, e) - min(a, b, c, d, e)
                    ):
                        rough[
                            max(i - 1, 0) : i + 1, max(j - 1, 0) : j + 1, max(k - 1, 0) : k + 1
                        ] = True
    return rough


@kernel
def _strays(grid: Floats, places: Floats, values: Floats, faint: float) -> Mask:
    """Return whether each value lies far outside those at the nodes about its cell."""
    strays = np.zeros(len(values), np.bool_)
    for at in range(len(values)):
        x, y, z = int(places[at, 0]), int(places[at, 1]), int(places[at, 2])
        for reach in range(4 if np.isfinite(values[at]) else 0):
            low, high = np.inf, -np.inf
            for i in range(max(x - reach, 0), min(x + reach + 2, grid.shape[0])):
                for j in range(max(y - reach, 0), min(y + reach + 2, grid.shape[1])):
                    for k in range(max(z - reach, 0), min(z + reach + 2, grid.shape[2])):
                        if np.isfinite(grid[i, j, k]):
                            low, high = min(low, grid[i, j, k]), max(high, grid[i, j, k])
            excess = max(values[at] - high, low - values[at]) - faint
            strays[at] = low <= high and excess > STRAY * (high - low)
            # Beside the boundary the data are extrapolated, and need a wider view.
            if low <= high and (
                not strays[at]
                or (reach and np.isfinite(grid[x : x + 2, y : y + 2, z : z + 2].sum()))
            ):
                break
    return strays


@kernel
def _share(
    places: Floats, values: Floats, volume: float, grid: Floats, totals: Floats, volumes: Floats
) -> None:
    weights = np.empty(8)
    for at in range(len(values)):
        x, y, z = int(places[at, 0]), int(places[at, 1]), int(places[at, 2])
        for corner, (a, b, c) in enumerate(CORNERS):
            weights[corner] = np.isfinite(values[at] + grid[x + a, y + b, z + c])
            for axis, end in enumerate((x + a, y + b, z + c)):
                weights[corner] *= 1 - abs(places[at, axis] - end)
        total = weights.sum()
        for corner, (a, b, c) in enumerate(CORNERS):
            if weights[corner] > 0:
                totals[x + a, y + b, z + c] += volume * weights[corner] / total * values[at]
                volumes[x + a, y + b, z + c] += volume * weights[corner] / total
