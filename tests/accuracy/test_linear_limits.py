"""Linear and Bellman equations where drift, anisotropy or jumps are extreme."""

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import spsolve

import hessframe as hf
from hessframe.gallery import rotated

SQUARE = hf.Box((0, 0), (1, 1))


def error(u, exact):
    return np.abs(u.values - exact(*u.points.T)).max()


@pytest.mark.parametrize("n", [32, 45, 128])
def test_an_unresolved_layer_is_no_worse_than_by_upwind_differences(n):
    def w(t):
        return t - np.exp((t - 1) / 1e-4)

    equation = hf.Linear(1e-4 * np.eye(2), lambda x, y: w(x) + w(y), b=(-1, -1))
    u = hf.solve(equation, SQUARE, hf.Dirichlet(0), n=n)
    t, d = w(np.arange(1, n) / n), 1e-4 * n * n
    line = sparse.diags([-d - n, 2 * d + n, -d], [-1, 0, 1], (n - 1, n - 1))
    plain = spsolve(sparse.kronsum(line, line).tocsc(), np.add.outer(t, t).ravel())
    assert error(u, lambda x, y: w(x) * w(y)) <= np.abs(plain - np.outer(t, t).ravel()).max()


@pytest.mark.parametrize("b", [(1, 0), (-1, 0), (1, 0, -2)])
def test_nothing_leaks_across_the_flow(b):
    def exact(x, y, *_):
        return np.sin(3 * y)

    d = len(b)
    equation = hf.Linear(np.zeros((d, d)), 0, b=b)
    u = hf.solve(equation, hf.Ball(np.zeros(d), 1), hf.Dirichlet(exact), n=400 if d == 2 else 24)
    assert error(u, exact) < 1e-5


@pytest.mark.parametrize("boundary", [hf.Dirichlet, None], ids=["dirichlet", "robin"])
def test_a_solver_widens_its_rows_when_the_drift_grows(boundary):
    def exact(x, y, z):
        return x - 2 * y + z / 2

    def robin(x, y, z):
        return 2 * exact(x, y, z)  # on the unit sphere, ∂u/∂n = u

    solver = hf.Solver(hf.Ball(), hf.Dirichlet(exact) if boundary else hf.Robin(1, robin), n=16)
    for speed in 0.1, 300, 0.1:
        b = speed * np.array([1.0, -1, 2])
        u = solver.solve(hf.Linear(rotated(1, 6, 30), -b @ (1, -2, 0.5), b=b))
        assert error(u, exact) < 1e-4


@pytest.mark.parametrize("weak", [1e-3, 1e-4, 1e-5])
@pytest.mark.parametrize(("dimension", "n"), [(2, 32), (2, 51), (2, 128), (3, 24)])
def test_heat_leaves_along_a_weak_axis(weak, dimension, n):
    matrix, box = np.diag([weak, 1, 1][:dimension]), hf.Box([0] * dimension, [1] * dimension)
    boundary = hf.Mixed([(lambda x, *_: x < 1e-6, hf.Dirichlet(0))], hf.Neumann(0))
    u = hf.solve(hf.Linear(matrix, weak), box, boundary, n=n)
    assert error(u, lambda x, *_: x - x * x / 2) < 1e-5


@pytest.mark.parametrize("n", [31, 32, 64])
@pytest.mark.parametrize(("kind", "jump"), [("max", 10.0), ("min", -10.0)])
def test_sources_that_jump_where_the_control_does_are_read_at_the_nodes(kind, jump, n):
    def exact(x, y):
        return x * x + y * y

    first = hf.Linear(np.eye(2), lambda x, y: -4 + jump * (x + y / 3 > 0.513))
    second = hf.Linear(np.diag([2, 1]), lambda x, y: -6 + jump * (x + y / 3 <= 0.513))
    u = hf.solve(hf.Bellman([first, second], kind), SQUARE, hf.Dirichlet(exact), n=n)
    assert error(u, exact) < 1e-6


def test_a_small_source_that_all_operators_share_keeps_its_total():
    def spot(x, y):
        return 1.0 * (np.hypot(x - 0.51, y - 0.48) < 0.012)

    operators = [hf.Linear(np.eye(2), spot), hf.Linear(np.eye(2), lambda x, y: spot(x, y) + 1)]
    with pytest.warns(hf.AccuracyWarning, match="the error at n=32"):  # the spot is under a cell
        u, v = (
            hf.solve(equation, SQUARE, hf.Dirichlet(0), n=32)
            for equation in (hf.Bellman(operators), operators[0])
        )
    assert v.values.max() > 1e-4
    np.testing.assert_allclose(u.values, v.values, atol=1e-3 * v.values.max())
