"""Monge–Ampère's f, where a few nodes hold much of its mass.

At the tip of a cone, second differences measure a polygon about the cone's slopes, and not their
disc. So they misjudge a mass that lies within a cell or two by a share that does not fall with h.
Over R cells the share is observed to fall as 1/R, and moving the mass so far changes u by the order
of R h. The sum of the two is least, at √h, if R is about √n.
"""

import numpy as np

from hessframe.arrays import Floats
from hessframe.grid.grid import Grid

RADIUS = 0.4  # R in cells, over √n


def without_point_masses(grid: Grid, f: Floats, unresolved: Floats | float) -> tuple[Floats, float]:
    """Return f at the nodes, with its excess over a greatest density spread over R cells.

    That density is the one at which a ball of the radius R would hold all of the mass. Each node
    gives up its excess as far as it is `unresolved`, from 0 to 1. The number returned is about
    how far that moves u, as a share of its variation.
    """
    lattice, reduce, cells = grid.lattice, grid.reduce, grid.nodes.cells + grid.lattice.corner
    radius, own = RADIUS * lattice.n**0.5, lattice.owns(grid.nodes.cells)
    volume = np.pi * radius**2 if lattice.dimension == 2 else 4 / 3 * np.pi * radius**3
    total = reduce.sum(f[own].sum())
    excess = unresolved * np.maximum(f - total / volume, 0)
    heavy, f = np.flatnonzero(own & (excess > 0)), f - excess
    for centre, mass in zip(reduce.joined(cells[heavy]), reduce.joined(excess[heavy]), strict=True):
        squares = (lattice.shortest(cells - centre) ** 2).sum(axis=1)
        bump = np.maximum(radius**2 - squares, 0)
        f += mass * bump / reduce.sum(bump[own].sum())
    moved = reduce.sum(excess[heavy].sum()) / (total or 1)
    return f, float(moved ** (1 / lattice.dimension) * radius / lattice.n)
