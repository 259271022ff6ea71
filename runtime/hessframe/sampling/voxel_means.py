"""Samples that are finer than the grid, as the nodes see them. Every voxel counts."""

import numpy as np

from hessframe.arrays import Floats
from hessframe.fields.deposit import deposit_cells
from hessframe.fields.voxels import Voxels
from hessframe.grid.grid import Grid


def voxel_means(values: Floats, voxels: Voxels, grid: Grid) -> Floats:
    """Return the means over the cubes about the nodes, and beyond them up to a flux boundary.

    A node whose cube holds no sample has NaN.
    """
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
    return means[:-1]
