"""Solve many scalar equations at once, each increasing in its unknown, with no bracket given."""

from collections.abc import Callable

import numpy as np

from hessframe.arrays import Floats, Integers
from hessframe.numerics.roots import find_roots

TINY = 1e-60  # a first step where the scale is unknown: it is small in any units
MOST_STEPS = 200  # each four times the last, so from TINY they reach 1/TINY


@np.errstate(over="ignore", invalid="ignore")
def solve_increasing(
    function: Callable[[Floats, Integers], Floats], start: Floats, step: Floats
) -> Floats:
    """Return for each index the t with `function(t, which)` = 0, or NaN where none is found.

    The search walks from `start` in growing steps. The function may be infinite. NaN ends it.
    """
    which = np.arange(len(start))
    near, at_near = start.copy(), function(start, which)
    far, at_far = near.copy(), at_near.copy()
    step = -np.sign(at_near) * step
    which = which[at_near != 0]
    for _ in range(MOST_STEPS):
        if not len(which):
            break
        near[which], at_near[which] = far[which], at_far[which]
        far[which] += step[which]
        at_far[which] = function(far[which], which)
        step[which] *= 4
        which = which[at_far[which] * np.sign(at_near[which]) > 0]
    roots = far.copy()
    roots[which] = roots[np.isnan(at_far)] = np.nan
    crossed = np.flatnonzero(np.sign(at_far) * np.sign(at_near) < 0)
    rising = near[crossed] < far[crossed]

    def ordered(first: Floats, second: Floats) -> tuple[Floats, Floats]:
        first, second = first[crossed], second[crossed]
        return np.where(rising, first, second), np.where(rising, second, first)

    roots[crossed] = find_roots(
        lambda t, active: function(t, crossed[active]),
        *ordered(near, far),
        *ordered(at_near, at_far),
    )
    return roots
