"""The gradient of a level function, from its values. An infinite value is one that is missing."""

from collections.abc import Callable

import numpy as np

from hessframe.arrays import Floats, Mask
from hessframe.domains.queries.vectors import dot, length, unit
from hessframe.numerics.roots import find_roots

Level = Callable[[Floats], Floats]


def local_gradient(level: Level, points: Floats, values: Floats, step: float) -> Floats:
    """Return centred differences over a tiny `step`, or the steeper one-sided ones at a kink.

    Where a steep function and a gentle one are joined by max or min, the kink lies close to the
    steep one's part of the boundary, so that function's gradient is the one wanted there.
    """
    ahead, behind = _slopes(level, points, values, step)
    steeper = np.where(np.abs(ahead) >= np.abs(behind), ahead, behind)
    kinked = length(ahead - behind) > 1e-3 * length(steeper)
    return np.where(kinked[:, None], steeper, (ahead + behind) / 2)


def smoothed_gradient(level: Level, points: Floats, values: Floats, steps: Floats) -> Floats:
    """Return centred differences over `steps` (3,), which smooth out any finer detail."""
    ahead, behind = _slopes(level, points, values, steps)
    return (ahead + behind) / 2


def plane_through_roots(
    level: Level, points: Floats, headings: Floats, reach: float
) -> tuple[Mask, tuple[Floats, Floats]]:
    """Fit a plane to the roots on a few lines near `points`, along the rough normals `headings`.

    Return which points have the zero set within `reach`, and for those its distance and its normal.
    """
    count = points.shape[1]
    if count == 2:
        sideways = [headings[:, ::-1] * (1, -1)]
    else:
        first = unit(np.cross(headings, np.eye(3)[np.abs(headings).argmin(axis=1)]))
        sideways = [first, np.cross(headings, first)]
    across = reach / 4 * np.stack([0 * headings, *sideways])
    starts = (points + across - reach * headings).reshape(-1, count)
    lines = np.tile(2 * reach * headings, (count, 1))
    below, above, zeros = level(starts), level(starts + lines), np.zeros(len(starts))
    t = find_roots(
        lambda t, which: level(starts[which] + t[:, None] * lines[which]),
        zeros,
        zeros + 1,
        below,
        above,
    )
    roots = (starts + t[:, None] * lines).reshape(count, -1, count)
    found = np.logical_and.reduce(((below < 0) & (above >= 0)).reshape(count, -1))
    edges = roots[1:] - roots[0]
    normals = unit(np.cross(*edges) if count == 3 else edges[0, :, ::-1] * (-1, 1))
    return found, (dot(points - roots[0], normals)[found], normals[found])


def _slopes(
    level: Level, points: Floats, values: Floats, step: float | Floats
) -> tuple[Floats, Floats]:
    """Return forward and backward differences along each axis; if one fails, use the other."""
    ahead, behind = np.empty_like(points), np.empty_like(points)
    for axis, shift in enumerate(np.eye(points.shape[1]) * step):
        for slopes, moved in ((ahead, points + shift), (behind, points - shift)):
            found = level(moved)
            # Where the value is missing, all that counts is which way the inside lies.
            here = np.where(values == np.inf, np.abs(found), values)
            with np.errstate(all="ignore"):  # the step is taken as it was rounded
                slopes[:, axis] = (found - here) / (moved[:, axis] - points[:, axis])
    has_ahead, has_behind = np.isfinite(ahead), np.isfinite(behind)
    ahead = np.where(has_ahead, ahead, np.where(has_behind, behind, 0))
    return ahead, np.where(has_behind, behind, ahead)
