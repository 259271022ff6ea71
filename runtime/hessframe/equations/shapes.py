"""The shape of a user's function of one variable, judged from samples: monotone, and concave?"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hessframe.arrays import Floats
from hessframe.errors import InputError

# Dense around 1, where functions bend, and wide enough for any units.
_POSITIVE = np.union1d(10.0 ** np.arange(-40, 40.1, 0.25), np.arange(1, 400) / 39.7)
SAMPLES = np.concatenate([-_POSITIVE[::-1], [0.0], _POSITIVE])
SMALLEST = float(_POSITIVE[0])
ROUNDING = 1e-13  # of a value: a user's function may lose three digits


@dataclass(frozen=True)
class SampledFunction:
    """Samples of the function `name` of `variable`, at the increasing `at` where it is finite."""

    name: str
    variable: str
    at: Floats
    values: Floats
    resolution: float  # near zero, rounding hides a shorter step than this

    @classmethod
    def of(
        cls, function: Callable[[Floats], Floats], at: Floats, name: str, variable: str
    ) -> SampledFunction:
        values = function(at)
        finite = np.flatnonzero(np.abs(values) < 1e300)
        if len(finite) < 3:
            raise InputError(f"{name} must be finite on an interval, but is so almost nowhere")
        gaps = finite[:-1][np.diff(finite) > 1] + 1
        if len(gaps):
            raise InputError(
                f"{name} must be continuous, but is not finite at {variable} = {at[gaps[0]]:.4g}"
            )
        at, values = at[finite], values[finite]
        return cls(name, variable, at, values, _resolution(function, at, values))

    def direction(self) -> int:
        """Return +1 if the function increases and −1 if it decreases, or raise an `InputError`."""
        changes, sizes, at = np.diff(self.values), np.abs(self.values), self.at[1:]
        noise = ROUNDING * (sizes[1:] + sizes[:-1]) + self._rounding()
        rises, falls = at[changes > noise], at[changes < -noise]
        if len(rises) and len(falls):
            raise InputError(
                f"{self.name} must be monotone for the equation to be elliptic, but rises at "
                f"{self._typical(rises)} and falls at {self._typical(falls)}"
            )
        if not len(rises) and not len(falls):
            raise InputError(f"{self.name} is constant, so the equation says nothing of u")
        return 1 if len(rises) else -1

    def bend(self) -> int:
        """Return +1 if the function is concave, −1 if convex and 0 if linear, or else raise."""
        at, values = self.at, self.values
        share = (at[1:-1] - at[:-2]) / (at[2:] - at[:-2])
        above_chord = values[1:-1] - (1 - share) * values[:-2] - share * values[2:]
        noise = ROUNDING * (np.abs(values[:-2]) + np.abs(values[2:])) + self._rounding()
        concave, convex = at[1:-1][above_chord > noise], at[1:-1][above_chord < -noise]
        if len(concave) and len(convex):
            raise InputError(
                f"{self.name} must be concave or convex, but bends one way at "
                f"{self._typical(concave)} and the other at {self._typical(convex)}. Continue it "
                "by its tangent on the side that the solution does not reach, as in "
                "np.where(t > 0, np.arctan(t), t)"
            )
        return 1 if len(concave) else -1 if len(convex) else 0

    def _rounding(self) -> float:
        """Return the absolute rounding error near zero.

        It may far exceed the relative rounding of the values, as it does for log(1 + t).
        """
        near = np.abs(self.at) <= 10 * self.resolution
        changes = np.abs(self.values[near] - np.interp(0, self.at, self.values))
        return min(float(changes.max(initial=0)), ROUNDING * float(np.abs(self.values).max()))

    def _typical(self, places: Floats) -> str:
        """Return "variable = value" for the one of `places` nearest to ±1, for use in a message."""
        return f"{self.variable} = {places[np.abs(np.abs(places) - 1).argmin()]:.4g}"


def _resolution(function: Callable[[Floats], Floats], at: Floats, values: Floats) -> float:
    """Return the least |t| at which the function differs from its value at zero.

    Return 0 unless that change is a step caused by rounding.
    """
    changed = at[values != np.interp(0, at, values)]
    if not at[0] < 0 < at[-1] or not len(changed):
        return 0.0
    first = changed[np.abs(changed).argmin()]
    before, after = function(first * np.array([1, 1 + 1e-6]))
    return float(abs(first)) if before == after else 0.0
