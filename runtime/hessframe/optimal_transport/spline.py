"""A density as a smooth function on all of space, which Newton's method can differentiate.

It is the quadratic B-spline whose coefficients are the means over cells. That keeps the mass and
the sign, and hides detail that the grid cannot see.
"""

from dataclasses import dataclass

import numpy as np

from hessframe.arrays import Floats, Mask
from hessframe.machine.compiler import kernel
from hessframe.optimal_transport.density import Density, cell_centres


@dataclass(frozen=True)
class Spline:
    means: Floats  # (count, count, count), or (count, count, 1)
    lower: Floats
    spacing: Floats
    wraps: Mask  # (3,)

    @classmethod
    def of(cls, density: Density, count: int) -> "Spline":
        centres, spacing = cell_centres(density.domain, count)
        means = density.table(centres, spacing, density.domain, (count,) * len(spacing))
        wraps = np.isin(range(3), density.domain._periodic)
        return cls(np.atleast_3d(means), density.domain.bounds[0], spacing, wraps)

    def __call__(self, points: Floats) -> Floats:
        """Return the density at `points`, of shape (dimension, count)."""
        places = (points - self.lower[:, None]) / self.spacing[:, None]
        return _evaluate(self.means, self.wraps, places)


@kernel
def _evaluate(means: Floats, wraps: Mask, places: Floats) -> Floats:
    values = np.empty(places.shape[1], np.float64)
    weights, cells = np.empty((3, 3), np.float64), np.empty((3, 3), np.uint32)
    for at in range(len(values)):
        for axis in range(3):
            last, place = means.shape[axis] - 1, places[axis, at] if axis < len(places) else 0.5
            place = place % (last + 1) if wraps[axis] else place
            place = min(place, last + 1.5) if place > -0.5 else -0.5
            cell = int(place + 1) - 1
            t = place - cell
            weights[axis, 0], weights[axis, 1], weights[axis, 2] = (
                (1 - t) ** 2 / 2,
                0.5 + t - t * t,
                t * t / 2,
            )
            for step in range(3):
                near = cell + step - 1
                cells[axis, step] = near % (last + 1) if wraps[axis] else min(max(near, 0), last)
        total = 0.0
        for i in range(3):
            for j in range(3):
                line = 0.0
                for k in range(3):
                    line += weights[2, k] * means[cells[0, i], cells[1, j], cells[2, k]]
                total += weights[0, i] * weights[1, j] * line
        values[at] = total
    return values
