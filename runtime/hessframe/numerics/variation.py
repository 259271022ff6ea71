"""The size of u, against which residuals and changes are small or large."""

import numpy as np

from hessframe.arrays import Floats
from hessframe.machine.team import WHOLE, Census

SAMPLES = 1000  # nodes are enough for a scale
AFFINE_SHARE = 1e-3  # of the whole range counts too, so that an affine u has a size


class Variation:
    """The range of u about its best affine fit. An affine part solves most equations, so it must
    not excuse an error in the rest."""

    def __init__(self, points: Floats, census: Census = WHOLE) -> None:
        self._sampled, self._team = census.some(len(points), SAMPLES), census.team
        places = census.joined(points[self._sampled])
        self._affine = np.linalg.qr(np.column_stack([np.ones(len(places)), places - places[0]]))[0]

    def of(self, values: Floats, low: float, high: float) -> float:
        """u lies between `low` and `high`, in this member's part."""
        parts, lows, highs = zip(
            *self._team.gather((values[self._sampled], low, high)), strict=True
        )
        sample = np.concatenate(parts) - min(lows)
        bent = sample - self._affine @ (sample @ self._affine)
        return float(np.ptp(bent) + AFFINE_SHARE * (max(highs) - min(lows)))
