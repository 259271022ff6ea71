import numpy as np
import pytest

import hessframe as hf
from hessframe.gallery import rotation
from hessframe.methods.starts import quadratic_start


@pytest.mark.parametrize("seed", range(6))
def test_the_start_for_a_turned_needle_is_the_affine_map(seed):
    random = np.random.default_rng(seed)
    turn, axes = (
        rotation(2 * random.normal(size=3)),
        np.array([1, 10 ** -random.uniform(0, 3), 1e-3]),
    )
    points = random.uniform(-0.5, 0.5, (200, 3))
    start = quadratic_start(hf.Ball(), hf.Ellipsoid((0, 0, 0), axes, turn), points)
    exact = (points @ turn) ** 2 @ axes / 2
    assert np.abs(start - exact).max() < 0.02 * exact.max()


def problem_at(level, dimension):
    """Return an equation that fixes the constant in u through exp(u), and its solution."""

    def exact(*x):
        return level + np.sum(np.square(x), axis=0) / 2

    def f(x, u, p):
        return (
            np.exp(u - exact(*x))
            * (1 + np.sum(np.square(p), axis=0))
            / (1 + np.sum(np.square(x), axis=0))
        )

    if dimension == 2:
        return hf.MongeAmpere(lambda x, y, u, p: f((x, y), u, p)), exact
    return hf.MongeAmpere(lambda x, y, z, u, p: f((x, y, z), u, p)), exact


@pytest.mark.parametrize("dimension", [2, 3])
@pytest.mark.parametrize("level", [-1000, -20, 0, 20, 30, 1000])
def test_the_level_of_u_does_not_matter(level, dimension):
    equation, exact = problem_at(level, dimension)
    u = hf.solve(equation, hf.Ball(np.zeros(dimension), 1), hf.Neumann(1), n=14)
    assert np.abs(u.values - exact(*u.points.T)).max() < 1e-5


def test_upwind_diffusion_from_a_start_far_too_high_does_not_stay():
    equation, exact = problem_at(-60, 3)
    u = hf.solve(equation, hf.Ball(), hf.Neumann(1), n=14, initial=lambda *x: exact(*x) + 60)
    assert np.abs(u.values - exact(*u.points.T)).max() < 1e-2
