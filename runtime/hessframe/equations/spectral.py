"""G(Σ φ(λⱼ)) = f with the user's φ and G, brought to the form Σ φ(λⱼ) = G⁻¹(f).

It is elliptic if φ and G are both monotone, either way, and has a monotone scheme if φ is concave
or convex. Both are judged from samples. φ may be undefined on one side, as the logarithm is.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from hessframe.arrays import Floats
from hessframe.checks import real_array, require
from hessframe.equations.forms import SpectralEquation
from hessframe.errors import InputError
from hessframe.fields import Data
from hessframe.inversion import solve_increasing

Function = Callable[[Floats], Any]

# Dense around 1, where functions bend, and wide enough for any units.
_POSITIVE = np.union1d(10.0 ** np.arange(-18, 18.1, 0.25), np.arange(1, 400) / 39.7)
SAMPLES = np.concatenate([-_POSITIVE[::-1], [0.0], _POSITIVE])
ROUNDING = 1e-13


class Spectral(SpectralEquation):
    """G(Σ φ(λⱼ(D²u))) = f, where `phi` and `G` are plain NumPy functions of one array."""

    def __init__(self, phi: Function, G: Function, f: Data = 0) -> None:
        super().__init__(f)
        self._phi, self._G = phi, G
        at, values = _sample(phi, "phi", SAMPLES)
        self._phi_sign = _direction(at, values, "phi", "λ")
        values = self._phi_sign * values
        self._sense, self._linear = _bend(at, values)
        self._inside = float(at[len(at) // 2])
        # The shortest step that changes φ by more than its rounding, near zero.
        changed = np.abs(at[values != np.interp(0, at, values)])
        self._resolution = 1e8 * float(changed.min()) if at[0] < 0 < at[-1] else 0.0

        reached = SAMPLES[(SAMPLES > 3 * values[0]) & (SAMPLES < 3 * values[-1])]
        sums = np.union1d(reached, 3 * values)
        self._sums, results = _sample(lambda s: _call(G, "G", self._phi_sign * s), "G", sums)
        self._G_sign = _direction(self._phi_sign * self._sums, results, "G", "Σφ")
        self._results = np.maximum.accumulate(self._G_sign * results)

    @property
    def sense(self) -> int:  # type: ignore[override]
        return self._sense

    @property
    def linear(self) -> bool:  # type: ignore[override]
        return self._linear

    def phi(self, d: Floats) -> Floats:
        values = self._phi_sign * _call(self._phi, "phi", d)
        undefined = np.isnan(values)
        if undefined.any():
            values[undefined] = np.copysign(np.inf, d[undefined] - self._inside)
        return values

    def slope(self, d: Floats) -> Floats:
        size = np.abs(d)
        step = 1e-6 * size + 1e-9 * size.max(axis=0) + (self._resolution or 1e-100)
        return (self.phi(d + step) - self.phi(d - step)) / (2 * step)

    def level(self, f: Floats) -> Floats:
        wanted = self._G_sign * f
        start = np.interp(wanted, self._results, self._sums)

        def excess(sums: Floats, which: Any) -> Floats:
            sums = np.clip(sums, self._sums[0], self._sums[-1])
            found = self._G_sign * _call(self._G, "G", self._phi_sign * sums) - wanted[which]
            return np.where(np.abs(found) > 4e-16 * np.abs(wanted[which]), found, 0)

        return solve_increasing(excess, start, 0.02 * np.abs(start) + 1e-18)

    def require_solvable(self, points: Floats, f: Floats) -> None:
        low, high = sorted(self._G_sign * self._results[[0, -1]])
        rule = f"f must lie in the range of G(Σφ), which is about [{low:.6g}, {high:.6g}]"
        require((f >= low) & (f <= high), points, rule, f)

    def __repr__(self) -> str:
        phi, G = (getattr(each, "__name__", repr(each)) for each in (self._phi, self._G))
        return f"Spectral({phi}, {G}, {self.f!r})"


def _call(function: Function, name: str, argument: Floats) -> Floats:
    try:
        with np.errstate(all="ignore"):
            result = function(argument)
    except InputError:
        raise
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be a function of one NumPy array: {error}") from error
    values = real_array(result, name)
    if values.shape not in (argument.shape, ()):
        raise InputError(f"{name} must return the shape it is given, not {values.shape}")
    return np.broadcast_to(values, argument.shape)


def _sample(function: Function, name: str, at: Floats) -> tuple[Floats, Floats]:
    """The interval of `at` on which `function` is finite, and its values there."""
    values = _call(function, name, at)
    finite = np.flatnonzero(np.abs(values) < 1e300)
    if len(finite) < 3:
        raise InputError(f"{name} must be finite on an interval, but is so almost nowhere")
    gaps = np.flatnonzero(np.diff(finite) > 1)
    if len(gaps):
        raise InputError(
            f"{name} must be continuous, but is not finite at {at[finite[gaps[0]] + 1]:.4g}"
        )
    return at[finite], values[finite]


def _direction(at: Floats, values: Floats, name: str, argument: str) -> int:
    """+1 if `values` rise from one sample to the next, −1 if they fall."""
    changes = np.diff(values)
    noise = ROUNDING * (np.abs(values[1:]) + np.abs(values[:-1])) + 1e-15 * (np.abs(at[1:]) < 1e-9)
    rises, falls = at[1:][changes > noise], at[1:][changes < -noise]
    if len(rises) and len(falls):
        if at[0] > at[-1]:
            rises, falls = falls, rises
        raise InputError(
            f"{name} must be monotone for the equation to be elliptic, but rises at "
            f"{argument} = {_typical(rises):.4g} and falls at {argument} = {_typical(falls):.4g}"
        )
    if not len(rises) and not len(falls):
        raise InputError(f"{name} is constant, so the equation says nothing of u")
    return 1 if len(rises) else -1


def _bend(at: Floats, values: Floats) -> tuple[int, bool]:
    """+1 if the samples are concave and −1 if convex, and whether they are both."""
    share = (at[1:-1] - at[:-2]) / (at[2:] - at[:-2])
    above_chord = values[1:-1] - (1 - share) * values[:-2] - share * values[2:]
    # φ may itself round at the size of 1, as log(1 + λ) does.
    size = (
        np.abs(values[:-2]) + np.abs(values[2:]) + np.abs(np.interp([-0.1, 0.1], at, values)).max()
    )
    concave, convex = (at[1:-1][sign * above_chord > ROUNDING * size] for sign in (1, -1))
    if len(concave) and len(convex):
        raise InputError(
            f"phi must be concave or convex, but bends one way at λ = {_typical(concave):.4g} and "
            f"the other at λ = {_typical(convex):.4g}. Continue it by its tangent on the side that "
            "the solution does not reach, as in np.where(t > 0, np.arctan(t), t)"
        )
    return (-1 if len(convex) else 1), not len(concave) and not len(convex)


def _typical(places: Floats) -> float:
    """The place nearest to ±1, which reads best in a message."""
    return float(places[np.abs(np.abs(places) - 1).argmin()])
