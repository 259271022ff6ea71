"""Patches: the smooth surfaces from which a boundary is cut, and the nearest point where they meet.

A patch is a function of points (m, 3) that gives their signed distances (m,) from the surface, to
first order, and its unit normals (m, 3). It goes on beyond the piece that bounds the domain.
"""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from hessframe.arrays import Floats, Mask
from hessframe.domains.queries.vectors import dot, length

Patch = Callable[[Floats], tuple[Floats, Floats]]

_MAX_STEPS = 40  # a point that has not settled by then is left to another start
_PARALLEL = 1e-5  # the sine of an angle below which two patches do not cross


def flat_patches(center: Floats, planes: Floats) -> list[Patch]:
    """Return patches for the planes normal·(x − center) = offset, given rows (normal, offset)."""
    return [partial(_plane, center, plane) for plane in planes]


def _plane(center: Floats, plane: Floats, points: Floats) -> tuple[Floats, Floats]:
    return (points - center) @ plane[:-1] - plane[-1], np.tile(plane[:-1], (len(points), 1))


def slide(
    patches: Sequence[Patch], starts: Floats, targets: Floats, size: float, rounding: float
) -> tuple[Floats, Mask]:
    """From `starts`, move along all the `patches` to a point that is locally nearest to `targets`.

    Each step is Newton's onto the patches plus a step along them, whose length comes from the
    secant of the last one (Barzilai–Borwein), so far targets do no harm. Return the points, and
    whether each has converged.
    """
    points, settled = starts.copy(), np.zeros(len(starts), dtype=bool)
    active = np.arange(len(starts))
    last_move, last_pull = np.zeros_like(starts), np.zeros_like(starts)
    for step in range(_MAX_STEPS):
        offsets = targets[active] - points[active]
        onto, pull, crossing = _split(patches, points[active], offsets)
        # Noisy normals cannot meet a tight tolerance, so for near targets it grows with the steps.
        gaps, angle = length(offsets), min(1e-8 * 2.0 ** (step - 12), 1e-4)
        aligned = length(pull) <= 1e-8 * gaps + angle * np.minimum(gaps, size / 10) + rounding
        done = crossing & aligned & (length(onto) <= rounding)
        settled[active[done]] = True

        curvature = dot(last_move, last_pull - pull)
        rate = np.divide(
            dot(last_move, last_move), curvature, out=np.ones(len(active)), where=curvature > 0
        )
        move = _at_most(np.where(aligned, 0, np.minimum(rate, 20))[:, None] * pull, size / 8)
        points[active] += np.where(crossing[:, None], _at_most(onto, 1e3 * size) + move, 0)
        going = crossing & ~done
        active, last_move, last_pull = active[going], move[going], pull[going]
        if not len(active):
            break
    return points, settled


def _split(patches: Sequence[Patch], points: Floats, pull: Floats) -> tuple[Floats, Floats, Mask]:
    """Return the step to where the tangent planes meet, `pull` along them, and whether they do."""
    onto, crossing = np.zeros_like(points), np.ones(len(points), dtype=bool)
    basis: list[Floats] = []
    for patch in patches:
        distances, normals = patch(points)
        fresh = normals
        for earlier in basis:
            fresh = fresh - dot(fresh, earlier)[:, None] * earlier
        sine = length(fresh)
        crossing &= sine > _PARALLEL
        sine = np.maximum(sine, _PARALLEL)
        fresh = fresh / sine[:, None]
        onto = onto - ((distances + dot(normals, onto)) / sine)[:, None] * fresh
        pull = pull - dot(pull, fresh)[:, None] * fresh
        basis.append(fresh)
    return onto, pull, crossing


def _at_most(vectors: Floats, limit: float) -> Floats:
    return vectors * (limit / np.maximum(length(vectors), limit))[:, None]
