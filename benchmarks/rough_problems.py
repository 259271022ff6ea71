"""Seeded problems whose exact solutions are singular, or whose equations are degenerate.

Each is in the plane or in space, with Dirichlet data, and is turned and moved off the lattice.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.stats import special_ortho_group

from hessframe import boundaries, domains, equations
from hessframe.arrays import Floats
from hessframe.gallery.example import Example
from hessframe.gallery.functions import Function

Problem = tuple[equations.Equation, Function] | tuple[equations.Equation, Function, domains.Domain]


@dataclass(frozen=True)
class Frame:
    """A random centre near the origin, and random axes."""

    random: np.random.Generator
    centre: Floats
    axes: Floats

    @property
    def dimension(self) -> int:
        return len(self.centre)

    def local(self, *x: Floats) -> Floats:
        return self.axes @ (np.array(x) - self.centre[:, None])

    def radius(self, *x: Floats) -> Floats:
        return np.sqrt((self.local(*x) ** 2).sum(axis=0))


def _flat(at: Frame) -> Problem:
    rim = at.random.uniform(0.15, 0.5)

    def beyond(*x: Floats) -> Floats:
        return np.maximum(at.radius(*x) - rim, 0)

    def f(*x: Floats) -> Floats:
        return (beyond(*x) / (beyond(*x) + rim)) ** (at.dimension - 1)

    return equations.MongeAmpere(f), lambda *x: beyond(*x) ** 2 / 2


def _trough(at: Frame) -> Problem:
    """With no width it is a kink."""
    width = at.random.choice([0, at.random.uniform(0.1, 0.4)])
    return equations.MongeAmpere(0), lambda *x: np.hypot(width, at.local(*x)[0])


def _rounded_cone(at: Frame) -> Problem:
    """The envelope of an obstacle that it touches only on a small bowl."""
    rim = at.random.uniform(0.1, 0.3)

    def u(*x: Floats) -> Floats:
        r = at.radius(*x)
        return np.where(r < rim, (r * r / rim + rim) / 2, r)

    return equations.ConvexEnvelope(lambda *x: (at.radius(*x) ** 2 / rim + rim) / 2), u


def _hemisphere(at: Frame) -> Problem:
    ball, d = domains.Ball(at.centre, 1), at.dimension

    def depth(*x: Floats) -> Floats:
        return np.sqrt(np.maximum(1 - at.radius(*x) ** 2, 0))

    steep = equations.MongeAmpere(lambda *x: depth(*x) ** (-2 - d))
    equation = equations.GaussCurvature(1) if at.random.random() < 0.5 else steep
    return equation, lambda *x: -depth(*x), ball


def _spike(at: Frame) -> Problem:
    """u = rᵖ, whose Hessian has the eigenvalue p (p − 1) rᵖ⁻² once, and p rᵖ⁻² otherwise."""
    p, d, ratio = at.random.uniform(1.3, 1.9), at.dimension, 10 ** at.random.uniform(0, 1.5)

    def across(*x: Floats) -> Floats:
        return p * at.radius(*x) ** (p - 2)

    choices = (
        equations.MongeAmpere(lambda *x: (p - 1) * across(*x) ** d),
        equations.Pucci(1, ratio, lambda *x: ratio * (p + d - 2) * across(*x)),
        equations.Poisson(lambda *x: -(p + d - 2) * across(*x)),
    )
    return choices[at.random.integers(3)], lambda *x: at.radius(*x) ** p


def _corner(at: Frame) -> Problem:
    """A harmonic function on a polygon, or on a prism, with a corner that points inward."""
    angle = at.random.uniform(1.2, 1.9) * np.pi
    turns = np.linspace(0, angle, 6)
    outline = np.vstack([(0, 0), np.column_stack([np.cos(turns), np.sin(turns)])])

    def u(*x: Floats) -> Floats:
        a, b = at.local(*x)[:2]
        turn = (np.arctan2(b, a) + 0.1) % (2 * np.pi) - 0.1
        return np.hypot(a, b) ** (np.pi / angle) * np.sin(np.pi * turn / angle)

    if at.dimension == 2:
        return equations.Poisson(0), u, domains.Polygon(at.centre + outline @ at.axes)
    vertices = np.array([(*corner, z) for z in (-0.6, 0.6) for corner in outline])
    walls = [[i, (i + 1) % 7, (i + 1) % 7 + 7, i + 7] for i in range(7)]
    faces = [list(range(7)), list(range(7, 14)), *walls]
    return equations.Poisson(0), u, domains.Mesh(at.centre + vertices @ at.axes, faces)


def _obstacle(at: Frame) -> Problem:
    """u is once differentiable, and lies on its obstacle to one side of a plane."""
    d, ratio = at.dimension, 10 ** at.random.uniform(0, 1.5)

    def bowl(*x: Floats) -> Floats:
        return at.radius(*x) ** 2 / 2

    choices = equations.MongeAmpere(3), equations.Pucci(1, ratio, ratio * (d + 2))
    equation = equations.Obstacle(choices[at.random.integers(2)], lower=bowl)
    return equation, lambda *x: bowl(*x) + np.maximum(at.local(*x)[0], 0) ** 2


def _degenerate_bellman(at: Frame) -> Problem:
    """Each operator diffuses along one direction, and rules on one side of a plane."""
    wave, kink = at.random.normal(size=at.dimension) * 1.5, at.random.choice([0, 0.3])
    first, second = at.axes[0], 0.6 * at.axes[0] + 0.8 * at.axes[1]
    second = at.axes[0] if kink else second

    def u(*x: Floats) -> Floats:
        return np.sin(wave @ x) + kink * np.abs(at.local(*x)[1])

    def operator(v: Floats, side: int) -> equations.Linear:
        def f(*x: Floats) -> Floats:
            slack = np.maximum(side * at.local(*x)[0], 0)
            return u(*x) + (wave @ v) ** 2 * np.sin(wave @ x) + slack

        return equations.Linear(np.outer(v, v), f, c=1)

    return equations.Bellman([operator(first, 1), operator(second, -1)]), u


KINDS: dict[str, Callable[[Frame], Problem]] = {
    "flat region": _flat,
    "trough": _trough,
    "rounded cone": _rounded_cone,
    "hemisphere": _hemisphere,
    "spike": _spike,
    "inward corner": _corner,
    "obstacle": _obstacle,
    "degenerate bellman": _degenerate_bellman,
}


def rough_example(seed: int) -> Example:
    random = np.random.default_rng([seed, 20])
    kind, d = str(random.choice(list(KINDS))), int(random.integers(2, 4))
    turns = special_ortho_group.rvs(d, size=2, random_state=random)
    equation, u, *own = KINDS[kind](Frame(random, random.uniform(-0.15, 0.15, d), turns[0]))
    domain = own[0] if own else domains.Ellipsoid(np.zeros(d), random.uniform(0.7, 1, d), turns[1])
    summary = f"{kind} in {d} dimensions, {type(equation.operator).__name__}"
    return Example(summary, equation, domain, boundaries.Dirichlet(u), u)
