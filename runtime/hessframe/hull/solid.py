"""The lower convex hull of samples in space, which can be evaluated at any points."""

import numpy as np

from hessframe.arrays import Floats, Integers
from hessframe.hull.simplex import locate
from hessframe.hull.tree import tree_of

TIE_BREAK = 1e-9  # of the heights' range, at random: five samples in a plane could make tilts cycle


class SolidHull:
    def __init__(self, places: Floats, heights: Floats) -> None:
        """Take the samples' `places` (m, 3) in cells, which should lie about the origin."""
        random, self._span = np.random.default_rng(0), np.ptp(heights) or 1.0
        shaken = (heights - heights.min()) / self._span + TIE_BREAK * random.random(len(heights))
        self._tree, order = tree_of(np.column_stack([places, shaken]))
        self._keys, self._heights = random.integers(1, 2**63, len(order)), heights[order]
        self._positions = np.append(np.argsort(order), -1)

    def at(self, places: Floats, own: Integers, slopes: Floats, before: Integers) -> Floats:
        """Return the hull at `places`, or NaN beyond it. The other arguments are `locate`'s."""
        tangents = np.ascontiguousarray(np.nan_to_num(slopes / self._span, posinf=0, neginf=0))
        facets, weights = locate(
            self._tree, self._keys, places, self._positions[own], tangents, before
        )
        return np.einsum("mk,mk->m", weights, self._heights[facets])
