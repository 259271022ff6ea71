"""Many bracketed roots at once, by Chandrupatla's method.

Each step tries inverse quadratic interpolation through the last three points where they make it
safe, and bisects otherwise, so kinks, jumps and infinite values cost time but not the root.
"""

from collections.abc import Callable

import numpy as np

from hessframe.arrays import Floats, Integers

_EPSILON = float(np.finfo(np.float64).eps)
_MAX_STEPS = 200  # bisection alone would reach rounding in about 60


def find_roots(
    function: Callable[[Floats, Integers], Floats],
    lower: Floats,
    upper: Floats,
    f_lower: Floats,
    f_upper: Floats,
) -> Floats:
    """Return a root in each bracket [lower, upper], to the rounding of the bracket's ends.

    `function(t, which)` gives the values at `t` of the problems with the indices `which`.
    `f_lower` and `f_upper` are the values at the ends; where their signs agree, the end with the
    smaller value is returned. NaN counts as +inf.
    """
    a, b = np.array(lower, dtype=np.float64), np.array(upper, dtype=np.float64)
    fa, fb = _without_nan(f_lower), _without_nan(f_upper)
    roots = np.where(np.abs(fa) <= np.abs(fb), a, b)
    which = np.flatnonzero((np.sign(fa) * np.sign(fb) < 0) & (a != b))
    a, b, fa, fb = a[which], b[which], fa[which], fb[which]
    tolerance = 2 * _EPSILON * np.maximum(np.abs(a), np.abs(b))
    with np.errstate(all="ignore"):
        step = np.where(np.isfinite(fa - fb), np.clip(fa / (fa - fb), 0.01, 0.99), 0.5)

    for _ in range(_MAX_STEPS):
        if not len(which):
            break
        t = a + step * (b - a)
        ft = _without_nan(function(t, which))
        # a is always the newest point, b the far end of the bracket, and c the point given up.
        same = (ft < 0) == (fa < 0)
        c, fc = np.where(same, a, b), np.where(same, fa, fb)
        b, fb = np.where(same, b, a), np.where(same, fb, fa)
        a, fa = t, ft

        done = (np.abs(b - a) <= 2 * tolerance) | (fa == 0)
        if done.any():
            roots[which[done]] = np.where(np.abs(fa) <= np.abs(fb), a, b)[done]
            keep = np.flatnonzero(~done)
            which = which[keep]
            a, b, c, tolerance = a[keep], b[keep], c[keep], tolerance[keep]
            fa, fb, fc = fa[keep], fb[keep], fc[keep]
        least = tolerance / np.abs(b - a)
        step = np.clip(_next_step(a, b, c, fa, fb, fc), least, 1 - least)
    roots[which] = a
    return roots


def _next_step(a: Floats, b: Floats, c: Floats, fa: Floats, fb: Floats, fc: Floats) -> Floats:
    """Return the fraction of the way from a to b at which to evaluate next."""
    with np.errstate(all="ignore"):
        place, rise = (a - b) / (c - b), (fa - fb) / (fc - fb)
        monotone = (rise * rise < place) & ((1 - rise) ** 2 < 1 - place)
        step = fa / (fc - fb) * ((c - a) / (b - a) * (fb / (fc - fa)) - fc / (fb - fa))
    return np.where(monotone, step, 0.5)


def _without_nan(values: Floats) -> Floats:
    return np.where(np.isnan(values), np.inf, np.asarray(values, dtype=np.float64))
