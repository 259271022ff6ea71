"""Samples of Dirichlet data around a convex domain in the plane.

The graph of the data is a closed curve in space. Its pieces are halved until each lies close to its
chord, so a kink or a corner costs a few samples, and leaves no more error than the rest.
"""

from collections.abc import Callable

import numpy as np

from hessframe.arrays import Floats
from hessframe.domains import Domain

CLOSE = 1 / 4  # over n², of the domain's size and of the data's range
MOST_HALVINGS = 20  # of a piece that holds a jump
MOST_PIECES = 64  # times n are halved at once, which data that are rough all over would exceed


def outline_samples(
    domain: Domain, g: Callable[[Floats], Floats], points: Floats, values: Floats, n: int
) -> Floats:
    """Return the samples (m, 3) of x, y and `g`: those at the boundary `points`, and more."""
    centre, found = points.mean(axis=0), [np.column_stack([points, values])]
    starts = found[0][np.argsort(np.arctan2(*(points - centre).T))]
    ends, size = np.roll(starts, -1, axis=0), np.ptp(points, axis=0).max()
    slack = CLOSE / n**2 * np.array([size, size, np.ptp(values)]) + 1e-14 * np.abs(starts).max(0)
    for _ in range(MOST_HALVINGS):
        chords = (starts + ends) / 2
        rays = chords[:, :2] - centre
        rays *= 2 * size / np.linalg.norm(rays, axis=1, keepdims=True)
        origins = np.tile(centre, (len(rays), 1))
        reached = origins + domain.first_exit(origins, rays)[:, None] * rays
        middles = np.column_stack([reached, g(reached)])
        apart = (np.abs(middles - chords) > slack).any(axis=1)
        found.append(middles[apart])
        if not 0 < apart.sum() <= MOST_PIECES * n:
            break
        starts = np.vstack([starts[apart], middles[apart]])
        ends = np.vstack([middles[apart], ends[apart]])
    return np.vstack(found)
