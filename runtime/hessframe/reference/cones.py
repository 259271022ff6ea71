"""The cells of the lattice about a direction, in shells of growing angle.

They depend on the lattice alone, so one list serves every node. The points within a given
angle of the direction lie in the first few shells.
"""

from typing import NamedTuple

import numpy as np

from hessframe.arrays import Floats, Integers
from hessframe.machine.compiler import kernel

SHELLS = 32


class Cones(NamedTuple):
    """Shell s of direction d is `cells[start[d, s] : start[d, s + 1]]`.

    The sine of the angle between ν and any point of that shell is at least s/`SHELLS`.
    """

    start: Integers
    cells: Integers  # as offsets in a flat array of the lattice
    most: int  # cells of one direction
    narrow: float  # tan² of the angle that a cell subtends at the radius


def ball(radius: float) -> Integers:
    """Return the integer vectors (m, 3) that are no longer than `radius`, in C order."""
    span = int(radius)
    cube = np.argwhere(np.ones((2 * span + 1,) * 3, bool)) - span
    return cube[(cube**2).sum(axis=1) <= radius**2]


def cones_about(units: Floats, radius: float, slack: float, strides: Integers) -> Cones:
    """Return the cells ahead of each of `units`, as far as they have points within `radius`.

    A cell's points lie within `slack` of its offset, as seen from the centre of the search.
    """
    offsets = ball(radius + slack)
    lengths = np.linalg.norm(offsets, axis=1)
    order = np.argsort(-lengths, kind="stable")  # far points are the likelier to be well aligned
    offsets, lengths = offsets[order], np.maximum(lengths[order], 1e-9)
    blur = np.where(lengths > slack, np.arcsin(np.minimum(slack / lengths, 1)), np.nan)
    rays = np.vstack([offsets.T / lengths, np.cos(blur), np.sin(blur)])
    start, cells = _shells(units, np.ascontiguousarray(rays), (offsets @ strides).astype(np.int32))
    return Cones(start, cells, len(offsets), radius**-2.0)


@kernel
def _shells(units: Floats, rays: Floats, cells: Integers) -> tuple[Integers, Integers]:
    """Sort the cells into shells by the sine of their least angle to each unit vector.

    `rays` (5, m) holds each cell's direction, and the cosine and sine of its angular radius. Those
    are NaN for a cell that may lie all about the centre.
    """
    start, found = np.empty((len(units), SHELLS + 1), np.int64), 0
    ordered, shell = np.empty(len(units) * len(cells), np.int32), np.empty(len(cells), np.int32)
    free = np.empty(SHELLS + 1, np.int64)
    for d in range(len(units)):
        x, y, z = units[d, 0], units[d, 1], units[d, 2]
        for c in range(len(cells)):
            cosine = rays[0, c] * x + rays[1, c] * y + rays[2, c] * z
            sine = np.sqrt(max(1 - cosine * cosine, 0.0))
            least = sine * rays[3, c] - cosine * rays[4, c]
            behind = cosine * rays[3, c] + sine * rays[4, c] <= 0
            shell[c] = (
                SHELLS if behind else min(int(SHELLS * least), SHELLS - 1) if least > 0 else 0
            )
        free[:] = 0
        for c in range(len(cells)):
            free[shell[c]] += 1
        for s in range(SHELLS):
            start[d, s], free[s], found = found, found, found + free[s]
        start[d, SHELLS] = found
        for c in range(len(cells)):
            if shell[c] < SHELLS:
                ordered[free[shell[c]]] = cells[c]
                free[shell[c]] += 1
    return start, ordered[:found]
