"""From a density to the masses of cells. Voxels count as masses, and keep their totals."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from hessframe.arrays import Floats, Mask
from hessframe.checks import require
from hessframe.domains import Box
from hessframe.errors import InputError
from hessframe.fields.deposit import deposit_cells
from hessframe.fields.means import cell_means, sharpen
from hessframe.fields.voxels import PARALLEL, Voxels
from hessframe.optimal_transport.sides import Side
from hessframe.solution.conservative import EMPTY
from hessframe.solution.masses import Masses

# Limits within which a density is gentle. Beyond them, Newton's scheme loses accuracy and takes
# ever more steps.
MOST_CONTRAST = 100.0
MOST_BEND = 0.1  # the second difference of its logarithm, from cell to cell


@dataclass(frozen=True, eq=False)
class Gathered:
    masses: Masses
    whole: Mask | None  # the cells that lie in the domain, if not all do
    gentle: bool  # whether the density is positive, and smooth on the scale of a cell

    @property
    def mesh_cells(self) -> Mask | None:
        """The cells in the domain, where the map must not fold a mesh; None if any has no mass."""
        values = self.masses.values
        if (
            values.min(where=True if self.whole is None else self.whole, initial=1)
            <= EMPTY / values.size
        ):
            return None
        return np.ones(values.shape, bool) if self.whole is None else self.whole

    @property
    def walls(self) -> Mask:
        """A mask (axes, 2) of the box's faces that bound the domain and have mass all over them."""
        values, walls = self.masses.values, np.zeros((self.masses.values.ndim, 2), bool)
        for axis, end in product(range(values.ndim), range(2)):
            inside = self.whole is None or self.whole.take(-end, axis).all()
            walls[axis, end] = inside and values.take(-end, axis).min() > EMPTY / values.size
        walls[list(self.masses.cells.periodic)] = False
        return walls


def gather(side: Side, cells: Voxels, floor: float = 0.0) -> Gathered:
    """Return the side's masses on `cells`, with the density at least `floor` times its mean."""
    voxels, frame = side.voxels, cells.steps / cells.spacing
    shares = _shares(side, cells)
    along = None if voxels is None else voxels.along(frame)
    if along is not None and side.fills_voxels and along[0].matches(cells):
        values, blur = np.ascontiguousarray(along[1](_voxel_masses(side))), np.zeros(len(frame))
    elif voxels is not None and _as_fine(voxels, cells):
        values = deposit_cells(_voxel_masses(side), voxels.affine, cells)
        blur = np.ones(len(frame)) if along is None else 1 - (along[0].spacing / cells.spacing) ** 2
    else:
        values, blur = _means(side, cells, shares), np.ones(len(frame))
    if not (greatest := values.max()) > 0:
        raise InputError(f"{side.field.name} has no mass: it is zero on the whole domain")
    values = values / greatest  # the sum might overflow
    if floor:
        room = cells.cell_sizes() if shares is None else shares * cells.cell_sizes()
        values = np.maximum(values, floor * values.sum() / room.sum() * room)
    whole = None if shares is None else shares == 1
    means = values if cells.cell_centered else values / cells.cell_sizes()
    gentle = _is_gentle(means, whole, cells.periodic)
    sharpen(values, blur / 12, cells.periodic)
    values /= values.sum()
    shown = cells
    if voxels is not None and side.fills_voxels and (not cells.periodic or along is not None):
        own = np.abs(voxels.steps).argmax(axis=1)  # the index that runs along each axis
        shown = replace(voxels, periodic=tuple(int(own[axis]) for axis in cells.periodic))
        shown = cells if cells.periodic and not voxels.cell_centered else shown
    return Gathered(Masses(values, cells, shown), whole, gentle)


def _is_gentle(means: Floats, whole: Mask | None, periodic: tuple[int, ...]) -> bool:
    if whole is not None:
        from scipy.ndimage import binary_erosion

        if not means[whole].all():
            return False
        # The boundary may clip a cell whose samples all lie inside, so leave out one more layer.
        means = np.where(binary_erosion(whole, border_value=1), means, np.nan)
    greatest, least = (each.reduce(means, None) for each in (np.fmax, np.fmin))
    if greatest > MOST_CONTRAST * least or least == 0:
        return False
    logs = np.pad(np.log(means), [(int(a in periodic),) * 2 for a in range(means.ndim)], "wrap")
    return not any((np.abs(np.diff(logs, 2, a)) > MOST_BEND).any() for a in range(logs.ndim))


def _as_fine(voxels: Voxels, cells: Voxels) -> bool:
    """Return whether the voxels are about as fine as the cells, or finer.

    If not, the cells sample the trilinear function that `Sampled` stands for.
    """
    return bool(voxels.volume ** (1 / len(cells.shape)) < cells.spacing.min() * (1 + 0.6 / cells.n))


def _shares(side: Side, cells: Voxels) -> Floats | None:
    """Return the fraction of each cell that lies in the domain, or None if all cells lie in it."""
    corners = cells.corners
    inset = corners + PARALLEL * (corners.mean(axis=0) - corners)
    if side.domain.convex and side.domain.contains(inset).all():
        return None
    return cell_means(lambda points: side.domain.contains(points).astype(float), cells)


def _voxel_masses(side: Side) -> Floats:
    assert side.samples is not None and side.voxels is not None
    values, voxels = side.samples._values, side.voxels
    suspect = np.argwhere(values < 0) if not values.min() >= 0 else np.empty((0, values.ndim), int)
    points, found = voxels.points(suspect), values[tuple(suspect.T)]
    outside = np.zeros(len(points), bool) if side.fills_voxels else ~side.contains(points)
    try:
        require(outside, points, f"{side.field.name} must not be negative", found)
    except InputError as error:
        raise InputError(
            f"{error}. If that is noise, pass clip=True (--clip in a shell) to count it as zero"
        ) from None
    if not side.fills_voxels:
        shares = cell_means(lambda points: side.contains(points).astype(float), voxels)
        return np.fmax(values, 0) * shares
    return values if voxels.cell_centered else values * voxels.cell_sizes()


def _means(side: Side, cells: Voxels, shares: Floats | None) -> Floats:
    def density(points: Floats) -> Floats:
        plain = shares is None and isinstance(side.domain, Box)
        inside: Mask | slice = slice(None) if plain else side.domain.contains(points)
        values = np.zeros(len(points))
        values[inside] = side.field(points[inside])
        require(values >= 0, points, f"{side.field.name} must not be negative", values)
        return values

    if callable(side.field.data):
        return cell_means(density, cells)
    if (value := float(side.field.data)) < 0:
        raise InputError(f"{side.field.name} must not be negative, but is {value:g}")
    return value * (np.ones(cells.shape) if shares is None else shares)
