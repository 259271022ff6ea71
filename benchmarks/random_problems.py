"""Seeded, well-posed problems with exact solutions: every equation, domain and condition.

u is a quadratic of random condition number, plus a ripple and a peak. These are bounded in the
quadratic's own metric, so that a convex u stays convex. Sizes, heights and offsets vary widely.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from hessframe import boundaries, domains, equations
from hessframe.arrays import Floats
from hessframe.gallery.example import Example
from hessframe.gallery.functions import Function, Warped, rotation
from hessframe.gallery.smooth import flux

Random = np.random.Generator

TRANSPORT_SHARE = 0.05  # that condition goes with one equation only


@dataclass(frozen=True)
class Bumpy:
    """height·(yᵀMy/2 + slope·y + ripple·sin(k·y + 1) + peak·√(w² + (y − p)ᵀQ(y − p))),

    with y = (x − centre)/size."""

    centre: Floats
    size: float
    height: float
    matrix: Floats
    slope: Floats
    wave: Floats
    ripple: float
    summit: Floats
    metric: Floats
    width: float
    peak: float

    def __call__(self, *x: Floats) -> Floats:
        y, _, root = self._parts(*x)
        smooth = np.einsum("mi,mi->m", _times(y, self.matrix) / 2 + self.slope, y)
        return self.height * (smooth + self.ripple * np.sin(self._phase(y)) + self.peak * root)

    def gradient(self, *x: Floats) -> Floats:
        y, pull, root = self._parts(*x)
        found = _times(y, self.matrix) + self.slope + self.peak * pull / root[:, None]
        found += self.ripple * np.cos(self._phase(y))[:, None] * self.wave
        return self.height / self.size * found

    def hessian(self, *x: Floats) -> Floats:
        y, pull, root = self._parts(*x)
        bend = self.metric - pull[:, :, None] * pull[:, None] / root[:, None, None] ** 2
        ripple = (
            self.ripple * np.sin(self._phase(y))[:, None, None] * np.outer(self.wave, self.wave)
        )
        return self.curvature * (self.matrix - ripple + self.peak * bend / root[:, None, None])

    @property
    def curvature(self) -> float:
        return self.height / self.size**2

    def _phase(self, y: Floats) -> Floats:
        return np.einsum("mi,i->m", y, self.wave) + 1

    def _parts(self, *x: Floats) -> tuple[Floats, Floats, Floats]:
        y = (np.column_stack(x) - self.centre) / self.size
        pull = _times(y - self.summit, self.metric)
        return y, pull, np.sqrt(self.width**2 + np.einsum("mi,mi->m", pull, y - self.summit))


def random_example(seed: int) -> Example:
    random = np.random.default_rng([seed, 12])
    kind, shape, condition = (
        str(random.choice(list(table))) for table in (EQUATIONS, DOMAINS, CONDITIONS)
    )
    if random.random() < TRANSPORT_SHARE:
        return _transport(random)
    size = 10 ** random.uniform(-3, 3)
    centre = size * random.normal(size=3) * random.choice([0, 1, 30])
    spread = 10 ** (3 * random.random() ** 2)
    u = _function(random, kind, centre, size, spread)
    domain = DOMAINS[shape](random, centre, size)
    summary = f"{kind}, {shape}, {condition}, condition number {spread:.0f}"
    equation = EQUATIONS[kind](random, u, spread)
    boundary = CONDITIONS[condition](random, u, domain)
    free = condition == "neumann" and not equation.fixes_constant(centre[None])
    return Example(summary, equation, domain, boundary, u, 1.0 * (kind in SCALED) if free else None)


def _times(rows: Floats, matrix: Floats) -> Floats:
    return np.einsum("mi,ij->mj", rows, matrix)


def _turn(random: Random) -> Floats:
    return rotation(random.normal(size=3) * 2)


def _definite(random: Random, spread: float) -> Floats:
    turn = _turn(random)
    return turn * [1, spread ** -random.random(), 1 / spread] @ turn.T


def _function(random: Random, kind: str, centre: Floats, size: float, spread: float) -> Bumpy:
    convex = kind in CONVEX
    metric = _definite(random, spread if convex else 3)
    matrix = metric if convex else metric - random.uniform(0, 1) * np.eye(3)
    wave = np.linalg.cholesky(metric) @ _turn(random)[0] * (pace := random.uniform(1, 3))
    # These equations have no scaling symmetry: the slope, or the second derivatives, are about 1.
    natural = {"gauss-curvature": size / 2, "lagrangian": size**2, "spectral": size**2}
    height = natural.get(kind, 10 ** random.uniform(-3, 3))
    slope, summit = random.normal(size=3) / 3, random.uniform(-0.5, 0.5, 3)
    width, peak = random.uniform(0.2, 0.5), random.choice([0, 0.5])
    return Bumpy(
        centre, size, height, matrix, slope, wave, 0.5 / pace**2, summit, metric, width, peak
    )


def _of_eigenvalues(u: Bumpy, phi: Callable[[Floats], Floats]) -> Function:
    return lambda *x: phi(np.linalg.eigvalsh(u.hessian(*x))).sum(axis=1)


def _determinant(u: Bumpy | Warped) -> Function:
    return lambda *x: np.linalg.det(u.hessian(*x))


def _curvature(random: Random, u: Bumpy, spread: float) -> equations.Equation:
    def kappa(*x: Floats) -> Floats:
        return _determinant(u)(*x) / (1 + (u.gradient(*x) ** 2).sum(axis=1)) ** 2.5

    return equations.GaussCurvature(kappa)


def _pucci(random: Random, u: Bumpy, spread: float) -> equations.Equation:
    kind, pick = (("max", np.maximum), ("min", np.minimum))[random.integers(2)]
    return equations.Pucci(1, spread, _of_eigenvalues(u, lambda t: pick(t, spread * t)), kind)


def _linear(
    random: Random, u: Bumpy, spread: float, side: Floats | None = None
) -> equations.Linear:
    """With a `side`, the residual at u is zero only on that side of a plane, and less elsewhere."""
    matrix, drift = _definite(random, spread), random.normal(size=3) / u.size
    drift, c = matrix @ drift * random.choice([0, 1]), random.choice([0, 2]) / u.size**2

    def f(*x: Floats) -> Floats:
        found = c * u(*x) - np.einsum("mij,ij->m", u.hessian(*x), matrix) - u.gradient(*x) @ drift
        return found if side is None else found + u.curvature * np.maximum(_along(u, side, *x), 0)

    return equations.Linear(matrix, f, drift, c)


def _along(u: Bumpy, direction: Floats, *x: Floats) -> Floats:
    return np.einsum("mi,i->m", np.column_stack(x) - u.centre, direction) / u.size


def _bellman(random: Random, u: Bumpy, spread: float) -> equations.Equation:
    side = _turn(random)[0]
    return equations.Bellman([_linear(random, u, spread, way * side) for way in (1, -1)])


def _second(u: Bumpy, directions: Floats, *x: Floats) -> Floats:
    return np.einsum("ai,mij,aj->am", directions, u.hessian(*x), directions, optimize=True)


def _directional_function(random: Random, u: Bumpy, spread: float) -> equations.Equation:
    directions = _turn(random)

    def operator(d: Floats) -> Floats:
        d = d / u.curvature
        return -d[0] - d[1] / min(spread, 30) - 2 * d[2] - np.sqrt(1 + d[2] ** 2)

    return equations.DirectionalFunction(
        lambda x, y, z, _, d: operator(d) - operator(_second(u, directions, x, y, z)), directions
    )


def _obstacle(random: Random, u: Bumpy, spread: float) -> equations.Equation:
    """u touches on one side of a plane, where the source would push it further."""
    side = _turn(random)[0]

    def f(*x: Floats) -> Floats:
        push = np.maximum(_along(u, side, *x) - 0.2, 0)
        return u.curvature * push - np.einsum("mii->m", u.hessian(*x))

    def upper(*x: Floats) -> Floats:
        return u(*x) + u.height * np.maximum(0.2 - _along(u, side, *x), 0) ** 2

    return equations.Obstacle(equations.Poisson(f), upper=upper)


def _softplus(t: Floats) -> Floats:
    return t + np.logaddexp(0, t)


EQUATIONS: dict[str, Callable[[Random, Bumpy, float], Any]] = {
    "poisson": lambda _, u, __: equations.Poisson(lambda *x: -np.einsum("mii->m", u.hessian(*x))),
    "monge-ampere": lambda _, u, __: equations.MongeAmpere(_determinant(u)),
    "gauss-curvature": _curvature,
    "lagrangian": lambda _, u, __: equations.Lagrangian(_of_eigenvalues(u, np.arctan)),
    "pucci": _pucci,
    "spectral": lambda _, u, __: equations.Spectral(
        _softplus, np.sinh, lambda *x: np.sinh(_of_eigenvalues(u, _softplus)(*x))
    ),
    "linear": _linear,
    "bellman": _bellman,
    "directional-function": _directional_function,
    "obstacle": _obstacle,
}
CONVEX, SCALED = ("monge-ampere", "gauss-curvature", "lagrangian"), ("monge-ampere",)


def _ball(random: Random, centre: Floats, size: float, away: float, radius: float) -> domains.Ball:
    return domains.Ball(centre + size * away * _turn(random)[0], size * radius)


def _box(random: Random, centre: Floats, size: float) -> domains.Box:
    sides = size * random.uniform(0.55, 1, 3)
    return domains.Box(centre - sides, centre + sides)


def _implicit(random: Random, centre: Floats, size: float) -> domains.Domain:
    turn = _turn(random) / size

    def level(*x: Floats) -> Floats:
        squares = _times(np.column_stack(x) - centre, turn) ** 2
        return np.einsum("mi,mi->m", squares, squares) - 0.5

    return domains.Implicit(level, centre - 1.2 * size, centre + 1.2 * size)


def _mesh(random: Random, centre: Floats, size: float) -> domains.Domain:
    """A prism on an L, turned."""
    outline = np.array([(-1, -1), (1, -1), (1, 0.2), (0.2, 0.2), (0.2, 1), (-1, 1)])
    vertices = np.array([(*corner, z) for z in (-0.8, 0.8) for corner in outline])
    walls = [[i, (i + 1) % 6, (i + 1) % 6 + 6, i + 6] for i in range(6)]
    faces = [list(range(6)), list(range(6, 12)), *walls]
    return domains.Mesh(centre + 0.7 * size * vertices @ _turn(random), faces)


def _polytope(random: Random, centre: Floats, size: float) -> domains.Domain:
    points = random.normal(size=(30, 3))
    return domains.Polytope(centre + size * points / np.linalg.norm(points, axis=1)[:, None])


DOMAINS: dict[str, Callable[[Random, Floats, float], Any]] = {
    "ball": lambda r, c, s: _ball(r, c, s, 0.1, 1),
    "box": _box,
    "ellipsoid": lambda r, c, s: domains.Ellipsoid(c, s * r.uniform(0.55, 1, 3), _turn(r)),
    "cylinder": lambda r, c, s: domains.Cylinder(c, 0.7 * s, 1.4 * s, _turn(r)[0]),
    "torus": lambda r, c, s: domains.Torus(c, 0.65 * s, 0.4 * s, _turn(r)[0]),
    "polytope": _polytope,
    "union": lambda r, c, s: _ball(r, c, s, 0.35, 0.7) | _ball(r, c, s, 0.35, 0.6),
    "intersection": lambda r, c, s: domains.Ball(c, s) & _box(r, c, s),
    "difference": lambda r, c, s: domains.Ball(c, s) - _ball(r, c, s, 1, 0.55),
    "implicit": _implicit,
    "mesh": _mesh,
}


def _robin(random: Random, u: Bumpy, domain: domains.Domain) -> boundaries.Robin:
    alpha = 10 ** random.uniform(-0.5, 1.5) / u.size
    return boundaries.Robin(alpha, flux(u, domain, alpha))


def _mixed(random: Random, u: Bumpy, domain: domains.Domain) -> boundaries.Mixed:
    side = _turn(random)[0]
    rest = (
        _robin(random, u, domain) if random.random() < 0.3 else boundaries.Neumann(flux(u, domain))
    )
    return boundaries.Mixed([(lambda *x: _along(u, side, *x) > 0.1, boundaries.Dirichlet(u))], rest)


def _transport(random: Random) -> Example:
    """The unit ball onto an ellipsoid, by a map that is far from linear."""
    spread, size = 10 ** (3 * random.random() ** 2), 10 ** random.uniform(-3, 3)
    axes = size, size / spread ** random.random(), size / spread
    u = Warped(axes, 0.04 * axes[2], tuple(random.uniform(-0.6, 0.6, 3)))
    summary = f"monge-ampere, ball, transport, condition number {spread:.0f}"
    equation = equations.MongeAmpere(_determinant(u))
    return Example(summary, equation, domains.Ball(), boundaries.Transport(u.target), u, 1.0)


CONDITIONS: dict[str, Callable[[Random, Bumpy, Any], Any]] = {
    "dirichlet": lambda _, u, __: boundaries.Dirichlet(u),
    "neumann": lambda _, u, domain: boundaries.Neumann(flux(u, domain)),
    "robin": _robin,
    "mixed": _mixed,
}
