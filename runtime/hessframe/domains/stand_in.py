"""Samples of a domain's distance, from which it is rebuilt without the user's code."""

import numpy as np

from hessframe.arrays import Floats
from hessframe.domains.domain import Domain
from hessframe.domains.implicit import Implicit
from hessframe.domains.surveying import on_lattice
from hessframe.grid.lattice import Lattice
from hessframe.threads import in_blocks

_MOST_CELLS = 256


def sample_distance(domain: Domain, lattice: Lattice) -> tuple[Floats, Floats, Floats]:
    """Samples on a box about `domain`, and the box's corners.

    They are about `lattice.h` / 3 apart, and constant away from the boundary, so they compress.
    """
    from scipy.ndimage import maximum_filter

    lower, upper = np.add(domain.bounds, [[-lattice.h], [lattice.h]])
    if isinstance(domain, Implicit):  # its box is kept exactly, with the creases along it
        lower, upper = np.maximum(lower, domain.lower), np.minimum(upper, domain.upper)
        domain = domain.first
    h = max(lattice.h / 3, float((upper - lower).max()) / max(_MOST_CELLS, lattice.n))
    counts = np.ceil((upper - lower) / h).astype(int) + 1
    steps, band = (upper - lower) / (counts - 1), 3 * h
    indices = Lattice(np.zeros(3), 1.0, (counts[0], counts[1], counts[2]))
    inside = on_lattice(lambda cells: domain._level(lower + steps * cells), indices) < 0

    shore = np.zeros_like(inside)
    for axis in range(3):
        sides, marks = np.moveaxis(inside, axis, 0), np.moveaxis(shore, axis, 0)
        marks[1:] |= sides[1:] != sides[:-1]
    near = np.argwhere(maximum_filter(shore, 5))
    samples = np.where(inside, np.float32(-1), np.float32(1))

    def fill(start: int, stop: int) -> None:
        cells = near[start:stop]
        samples[tuple(cells.T)] = np.clip(domain.distance(lower + steps * cells) / band, -1, 1)

    in_blocks(fill, len(near), 1 << 15)
    return samples, lower, upper
