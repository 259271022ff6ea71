"""Share out a lattice's planes so that the greatest load on a rank is least."""

import numpy as np

from hessframe.arrays import Floats, Integers

HALVINGS = 20


def even_cuts(volumes: Floats, ranks: int, halo: int) -> Integers:
    """Return the first plane of each rank but rank 0, from the volume before each plane.

    A load is the volume of a rank's own planes, and half that of the `halo` on either side.
    Filling up from one end would leave the last ranks idle, so both ends have a say.
    """
    backward = _from_first(volumes[-1] - volumes[::-1], ranks, halo)[::-1]
    return (_from_first(volumes, ranks, halo) + len(volumes) - 1 - backward) // 2


def _from_first(volumes: Floats, ranks: int, halo: int) -> Integers:
    planes = np.arange(len(volumes))
    behind, ahead = (volumes + volumes.take(planes + side, mode="clip") for side in (-halo, halo))

    def ends(load: float) -> Integers:
        found = [0]
        for _ in range(ranks):
            last = int(np.searchsorted(ahead, behind[found[-1]] + 2 * load, "right")) - 1
            found.append(max(last, found[-1]))
        return np.array(found[1:])

    low, high = 0.0, float(volumes[-1])
    for _ in range(HALVINGS):
        middle = (low + high) / 2
        low, high = (low, middle) if ends(middle)[-1] == planes[-1] else (middle, high)
    return ends(high)[:-1]
