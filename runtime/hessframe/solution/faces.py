"""Correct a computed map between two boxes so that it takes each face onto the matching face.

The optimal map does so, but Newton's scheme meets its boundary condition only to the order of the
grid. Each face's defect is subtracted from the normal component of the map, with a weight that
decays over a few cells.
"""

from collections.abc import Callable
from itertools import product

import numpy as np

from hessframe.arrays import Floats
from hessframe.domains import Box

DECAY_LENGTH = 4  # cells

Gradient = Callable[[Floats], tuple[Floats, Floats]]  # ∇u, and its derivatives [m, i, along]


def kept_to_faces(gradient: Gradient, source: Box, target: Box, h: float) -> Gradient:
    def corrected(points: Floats) -> tuple[Floats, Floats]:
        images, slopes = gradient(points)
        reach = np.minimum(DECAY_LENGTH * h, source.upper - source.lower)
        for axis, side in product(source._walled, range(2)):
            face, inward = source.bounds[side][axis], 1 - 2 * side
            nearness = 1 - inward * (points[:, axis] - face) / reach[axis]
            near = np.flatnonzero(nearness > 0)
            feet, share = points[near], nearness[near] ** 2
            feet[:, axis] = face
            found, along = gradient(feet)
            defect, change = found[:, axis] - target.bounds[side][axis], along[:, axis]
            change[:, axis] = -2 * inward * defect / (reach[axis] * nearness[near])
            images[near, axis] -= share * defect
            slopes[near, axis] -= share[:, None] * change
        return images, slopes

    return corrected
