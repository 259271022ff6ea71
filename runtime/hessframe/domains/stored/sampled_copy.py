"""Samples of a domain's distance, from which it is rebuilt without the user's code."""

import numpy as np

from hessframe.arrays import Floats
from hessframe.domains.domain import Domain
from hessframe.domains.implicit import Implicit
from hessframe.domains.queries.distance_bounds import edge_crossings, on_lattice
from hessframe.lattice import Lattice
from hessframe.machine.threads import in_blocks

_MOST_CELLS = 256  # along a side, unless the grid has more: the samples then take 67 MB


def sample_distance(domain: Domain, lattice: Lattice) -> tuple[Floats, Floats, Floats]:
    """Return samples of the scaled signed distance on a box about `domain`, and its two corners.

    They are about `lattice.h` / 3 apart, and constant away from the boundary, so they compress.
    """
    from scipy.ndimage import maximum_filter

    lower, upper = np.add(domain.bounds, [[-lattice.h], [lattice.h]])
    if isinstance(domain, Implicit):  # its box is kept exactly, with the creases along it
        lower, upper = np.maximum(lower, domain.lower), np.minimum(upper, domain.upper)
        domain = domain.first
    most = max(_MOST_CELLS ** (3 / len(lower)), lattice.n)
    h = max(lattice.h / 3, float((upper - lower).max()) / most)
    counts = np.ceil((upper - lower) / h).astype(int) + 1
    steps, band = (upper - lower) / (counts - 1), 2.5 * h
    indices = Lattice(np.zeros(len(lower)), 1.0, (*counts, 1)[:3])

    def level(cells: Floats) -> Floats:
        return domain._level(lower + steps * cells[:, : len(lower)])

    levels = on_lattice(level, indices)
    inside = levels < 0

    # Beside a kink the distance may be that of the wrong face, so cap it by the edge crossings.
    ceiling = np.ones(inside.shape, dtype=np.float32)
    for axis, ends, gaps in edge_crossings(level, levels):
        ceiling[ends] = np.minimum(ceiling[ends], gaps * (*steps, 0)[axis] / band)
    near = np.argwhere(maximum_filter(ceiling < 1, 3))
    samples = np.where(inside, np.float32(-1), np.float32(1))

    def fill(start: int, stop: int) -> None:
        cells = near[start:stop]
        sizes = np.abs(domain.distance(lower + steps * cells[:, : len(lower)])) / band
        samples[tuple(cells.T)] *= np.fmin(sizes, ceiling[tuple(cells.T)])

    in_blocks(fill, len(near), 1 << 15)
    return samples.reshape(counts), lower, upper
