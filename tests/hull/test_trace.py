"""`ConvexEnvelope` with no boundary condition is the plain envelope, up to the boundary."""

import numpy as np
import pytest
from scipy.spatial import ConvexHull

import hessframe as hf
from hessframe.gallery import rotation

TURN = np.array([(0.8, 0.6), (-0.6, 0.8)])
CORNERS = np.array([(-1.5, -1), (1.5, -1), (1.5, 1), (-1.5, 1)])


def wells(x, *rest):
    return (x * x - 1) ** 2 + np.sum(np.square(rest), axis=0)


def filled(x, *rest):
    return np.maximum(x * x - 1, 0) ** 2 + np.sum(np.square(rest), axis=0)


@pytest.mark.filterwarnings("ignore:the error at")  # half as many cells miss the wells
@pytest.mark.parametrize(
    ("domain", "axes", "n"),
    [
        (hf.Box((-1.5, -1), (1.5, 1)), np.eye(2), 47),
        (hf.Polygon(CORNERS @ TURN), TURN, 64),
        (hf.Box((-1.5, -1, -1), (1.5, 1, 0.7)), np.eye(3), 23),
        (hf.Cylinder((0, 0, 0), 1, 3, rotation()[0]), rotation(), 24),
    ],
    ids=["box", "turned", "solid", "cylinder"],
)
def test_two_wells_are_filled_on_the_boundary_too(domain, axes, n):
    u = hf.solve(hf.ConvexEnvelope(lambda *x: wells(*axes @ x)), domain, n=n)
    assert np.abs(u.values - filled(*axes @ u.points.T)).max() < 2 * u.h**2
    random = np.random.default_rng(0)
    feet = domain.nearest(random.uniform(-2, 2, (300, len(axes))))[0]
    assert np.abs(u(0.995 * feet) - filled(*axes @ (0.995 * feet).T)).max() < 4 * u.h**2


def test_on_a_hollow_domain_it_is_the_hull_of_all_samples():
    def g(x, y):
        return np.sin(3 * x + y) + (x * x + y * y) / 2

    domain = hf.Box((-1, -1), (1, 1)) - hf.Box((0, 0), (2, 2))
    u = hf.solve(hf.ConvexEnvelope(g), domain, n=50)
    points = np.reshape(np.meshgrid(*[np.linspace(-1, 1, 101)] * 2), (2, -1)).T
    points = points[points.min(axis=1) < 1e-9]
    planes = ConvexHull(np.column_stack([points, g(*points.T)])).equations
    planes = planes[planes[:, 2] < -1e-6]
    hull = np.max((u.points[::7] @ planes[:, :2].T + planes[:, 3]) / -planes[:, 2], axis=1)
    assert np.abs(u.values[::7] - hull).max() < 5e-3


@pytest.mark.parametrize("method", ["adaptive", "monotone"])
def test_a_convex_function_is_its_own_envelope_and_a_solver_takes_the_next(method):
    solver = hf.Solver(hf.Ball((0.1, 0), 1), n=20, method=method)
    for slope in (0, 3):
        u = solver.solve(hf.ConvexEnvelope(lambda x, y, slope=slope: x * x + y * y + slope * x))
        assert np.allclose(u.values, (u.points**2).sum(axis=1) + slope * u.points[:, 0], atol=1e-7)


def test_an_infinite_g_on_the_boundary_needs_data_there():
    equation = hf.ConvexEnvelope(lambda x, y: np.where(x > 0.5, np.inf, 0))
    with pytest.raises(hf.InputError, match="with no boundary given, must be finite"):
        hf.solve(equation, hf.Ball((0, 0), 1), n=16)
