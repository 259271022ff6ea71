"""The inverse of the gradient of a convex u: the x in a convex domain that minimises u(x) − x·y.

With the residual r = ∇u(x) − y and its derivative J, a step solves (J + |r|/Δ·I) s = −r. That is
Newton's step near the answer, and a step of length Δ downhill where u is flat. A step is taken if
it shrinks r, or if it stops short of the minimum along its line: then a convex function has fallen.
"""

import numpy as np

from hessframe.arrays import Floats, Mask
from hessframe.domains.domain import Domain
from hessframe.solution.faces import Gradient

_SEEDS = 100_000  # the most points whose images are kept as starts
_STEPS = 80  # of Newton's method, which is damped where the map is nearly singular
_STEP_TOLERANCE = 1e-8  # the length of the last step, in cells
_BATCH = 1 << 18


class InverseGradient:
    def __init__(self, gradient: Gradient, domain: Domain, h: float, points: Floats) -> None:
        from scipy.spatial import KDTree

        self._gradient, self._domain, self._h = gradient, domain, h
        # Draw at random: a stride could align with the lattice's rows, and leave out whole planes.
        chosen = np.random.default_rng(0).choice(len(points), min(len(points), _SEEDS), False)
        self._seeds = points[chosen]
        self._images = KDTree(self._gradient(self._seeds)[0])

    def __call__(self, images: Floats) -> Floats:
        within = self._domain._wrapped(images)
        batches = np.array_split(within, 1 + len(images) // _BATCH)
        return np.concatenate([self._descend(batch) for batch in batches]) + (images - within)

    def _descend(self, y: Floats) -> Floats:
        x = self._seeds[self._images.query(y)[1]]
        gradient, slopes = self._gradient(x)
        residual, radius = gradient - y, np.full(len(y), 8 * self._h)
        best, least = x.copy(), _length(residual)
        live = np.flatnonzero(least > 0)
        for _ in range(_STEPS):
            if not len(live):
                break
            r = residual[live]
            trial = self._trial(x[live], r, slopes[live], radius[live])
            gradient, new_slopes = self._gradient(trial)
            step, new = trial - x[live], gradient - y[live]
            moved, size = _length(step), _length(new)
            falling = (_dot(r, step) < 0) & (_dot(new, step) <= 0)
            taken = falling | (size < 0.9 * _length(r))

            x[live[taken]], residual[live[taken]] = trial[taken], new[taken]
            slopes[live[taken]] = new_slopes[taken]
            radius[live] = np.where(taken, 2 * radius[live], np.minimum(moved, radius[live]) / 2)
            better = size < least[live]
            best[live[better]], least[live[better]] = trial[better], size[better]
            live = live[(moved > _STEP_TOLERANCE * self._h) & (size > 0)]
        return best

    def _trial(self, x: Floats, residual: Floats, slopes: Floats, radius: Floats) -> Floats:
        """Return the end of a damped Newton step.

        One that would leave slides along the boundary.
        """
        damping = _length(residual) / radius
        inverse = _inverted(slopes / damping[:, None, None] + np.eye(x.shape[1]))
        step = -np.einsum("mij,mj->mi", inverse, residual) / damping[:, None]
        trial = x + _capped(step, radius)
        out = ~self._domain.contains(trial)
        if out.any():
            foot, normal = self._domain.nearest(trial[out])
            push = np.einsum("mij,mj->mi", inverse[out], normal)
            push = np.where((_dot(push, normal) > 0)[:, None], push, normal)
            excess = _dot(trial[out] - foot, normal) / _dot(push, normal)
            slid = trial[out] - excess[:, None] * push
            trial[out] = project(self._domain, x[out] + _capped(slid - x[out], radius[out]))
        return trial


def project(domain: Domain, points: Floats) -> Floats:
    """Project the `points` outside `domain` onto it, in place, and return `points`. NaN stays."""
    outside: Mask = ~np.isnan(points[:, 0])
    outside[outside] = ~domain.contains(points[outside])
    if outside.any():
        points[outside] = domain.nearest(points[outside])[0]
    return points


def _inverted(matrices: Floats) -> Floats:
    """Return the inverses, with the identity where a determinant is too small, negative or NaN."""
    a, b, c = matrices[:, 0], matrices[:, 1], matrices[:, -1]
    if a.shape[1] == 3:
        adjugate = np.stack([np.cross(b, c), np.cross(c, a), np.cross(a, b)], axis=2)
    else:
        adjugate = np.stack([b[:, ::-1] * (1, -1), a[:, ::-1] * (-1, 1)], axis=2)
    determinant = _dot(a, adjugate[:, :, 0])
    spoilt = ~(determinant > 1e-3)
    adjugate[spoilt], determinant[spoilt] = np.eye(a.shape[1]), 1
    return adjugate / determinant[:, None, None]


def _capped(steps: Floats, radius: Floats) -> Floats:
    return steps * (radius / np.maximum(_length(steps), radius))[:, None]


def _dot(a: Floats, b: Floats) -> Floats:
    return np.einsum("mi,mi->m", a, b)


def _length(vectors: Floats) -> Floats:
    return np.sqrt(_dot(vectors, vectors))
