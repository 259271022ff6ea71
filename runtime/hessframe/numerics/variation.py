"""The size of u, against which residuals and changes are small or large."""

import numpy as np

from hessframe.arrays import Floats
from hessframe.machine.reductions import SERIAL, Reductions

SAMPLES = 1000  # nodes are enough for a scale
AFFINE_SHARE = 1e-3  # of the whole range counts too, so that an affine u has a size


class Variation:
    """The range of u about its best affine fit. An affine part solves most equations, so it must
    not excuse an error in the rest."""

    def __init__(self, points: Floats, reduce: Reductions = SERIAL) -> None:
        self._sampled, self._reduce = reduce.some(len(points), SAMPLES), reduce
        places = reduce.joined(points[self._sampled])
        self._affine = np.linalg.qr(np.column_stack([np.ones(len(places)), places - places[0]]))[0]

    def of(self, values: Floats, low: float, high: float) -> float:
        """Return the variation of `values`, which on this process lie between `low` and `high`."""
        parts, lows, highs = zip(
            *self._reduce.gather((values[self._sampled], low, high)), strict=True
        )
        sample = np.concatenate(parts) - min(lows)
        bent = sample - self._affine @ (sample @ self._affine)
        return float(np.ptp(bent) + AFFINE_SHARE * (max(highs) - min(lows)))
