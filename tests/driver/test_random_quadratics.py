"""Random quadratics on random domains, by all three methods.

The adaptive method reproduces them. The monotone one has exact second differences, but only along
some frames. No frame's product is less than the determinant, so it lies above u.
"""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import hessframe as hf


def random_domain(random, kind, centre, size):
    def ball(offset, radius):
        return hf.Ball(centre + size * offset, size * radius)

    axis = Rotation.random(random_state=random).as_matrix()
    sides = size * random.uniform(0.6, 1, 3)
    return [
        lambda: hf.Ellipsoid(centre, sides, axis),
        lambda: hf.Box(centre - sides, centre + sides),
        lambda: hf.Polytope(centre + size * random.uniform(-1, 1, (30, 3))),
        lambda: ball(-0.4 * axis[0], 0.7) | ball(0.4 * axis[0], 0.6),
        lambda: ball(0, 1) - ball(axis[0], 0.6),
        lambda: ball(0, 1) & hf.Box(centre - sides, centre + sides),
    ][kind]()


def random_problem(seed):
    random = np.random.default_rng(seed)
    size, height = 10 ** random.uniform(-4, 4, 2)
    centre = size * random.uniform(-50, 50, 3)
    axes = Rotation.random(random_state=random).as_matrix()
    hessian = axes @ np.diag(random.uniform(1, 4, 3)) @ axes.T * height / size**2
    slope = random.normal(size=3) * height / size

    def exact(x, y, z):
        offsets = np.column_stack([x, y, z]) - centre
        return ((offsets @ hessian / 2 + slope) * offsets).sum(axis=1)

    return random_domain(random, seed % 6, centre, size), exact, hessian, height


@pytest.mark.parametrize("seed", range(12))
def test_monge_ampere(seed, method):
    domain, exact, hessian, height = random_problem(seed)
    equation = hf.MongeAmpere(np.linalg.det(hessian))
    u = hf.solve(equation, domain, hf.Dirichlet(exact), n=10, method=method)
    errors = (u.values - exact(*u.points.T)) / height
    assert np.abs(errors).max() < {"adaptive": 1e-5, "monotone": 0.02, "reference": 0.1}[method]
    if method == "monotone":
        assert errors.min() > -1e-5


@pytest.mark.parametrize("seed", range(12, 18))
def test_poisson(seed, method):
    """Every frame has the same trace, so only the paper's one-sided stencils leave an error."""
    domain, exact, hessian, height = random_problem(seed)
    u = hf.solve(hf.Poisson(-np.trace(hessian)), domain, hf.Dirichlet(exact), n=10, method=method)
    errors = (u.values - exact(*u.points.T)) / height
    assert np.abs(errors).max() < (0.1 if method == "reference" else 1e-5)
