"""Where conditions meet, where they are weak, and what a solution gives on the boundary."""

from itertools import product

import numpy as np
import pytest

import hessframe as hf
from hessframe.gallery import flux, rotated

pytestmark = pytest.mark.filterwarnings("ignore:the error at")

BOX = hf.Box((-0.5, -0.5, -0.25), (0.5, 0.5, 0.25))


class Quadratic:
    matrix = rotated(1, 3, 9)

    def __call__(self, *x):
        return np.einsum("im,ij,jm->m", x, self.matrix, x) / 2

    def gradient(self, *x):
        return np.column_stack(x) @ self.matrix


Q = Quadratic()
EQUATIONS = [hf.Poisson(-13), hf.MongeAmpere(27)]


def lids(x, y, z):
    return abs(z) > 0.25 - 1e-9


def open_sides(x, y, z):
    return ~lids(x, y, z) & ((abs(x) > 0.5 - 1e-9) ^ (abs(y) > 0.5 - 1e-9))


def upwards(x, y, z):
    return Q.gradient(x, y, z)[:, 2] * np.sign(z)


@pytest.mark.parametrize("equation", EQUATIONS, ids=repr)
@pytest.mark.parametrize("n", [12, 15, 16])
@pytest.mark.parametrize(
    "mixed",
    [
        hf.Mixed([(lids, hf.Neumann(upwards))], hf.Dirichlet(Q)),
        hf.Mixed([(open_sides, hf.Dirichlet(Q))], hf.Neumann(upwards)),
        hf.Mixed(
            [(lambda x, y, z: np.maximum(abs(x), abs(y)) > 0.5 - 1e-9, hf.Dirichlet(Q))],
            hf.Neumann(upwards),
        ),
    ],
    ids=["the lids have their edges", "the flux has all edges", "the sides have them"],
)
def test_a_quadratic_is_exact_whichever_face_has_the_edges(equation, n, mixed):
    u = hf.solve(equation, BOX, mixed, n=n)
    assert np.abs(u.values - Q(*u.points.T)).max() < 1e-5


@pytest.mark.parametrize("n", range(12, 24))
def test_dirichlet_meets_neumann_on_a_sphere_at_every_n(n):
    cap = [(lambda x, y, z: x + 2 * y + 3 * z > 0.5, hf.Dirichlet(Q))]
    u = hf.solve(EQUATIONS[1], hf.Ball(), hf.Mixed(cap, hf.Neumann(flux(Q, hf.Ball()))), n=n)
    assert np.abs(u.values - Q(*u.points.T)).max() < 1e-4


@pytest.mark.parametrize("alpha", [1e-3, 1e-5, 1e-8, 1e-12])
@pytest.mark.parametrize("size", [1e-3, 1])
def test_a_weak_robin_condition_holds_the_constant(alpha, size):
    ball, weak = hf.Ball(radius=size), hf.Robin(alpha / size, 0)
    u = hf.solve(hf.Poisson(size**-2), ball, weak, n=16)
    assert u.c is None and u((0, 0, 0)) == pytest.approx(1 / (3 * alpha) + 1 / 6, rel=1e-5)
    assert np.ptp(u.values) == pytest.approx(1 / 6, rel=1e-3)
    convex = hf.solve(hf.MongeAmpere(size**-6), ball, weak, n=12)
    assert convex((0, 0, 0)) == pytest.approx(-1 / alpha - 1 / 2, rel=1e-5)


@pytest.mark.parametrize("c", [1e-3, 1e-5, 1e-8, 1e-12])
def test_a_weak_reaction_holds_the_constant(c):
    u = hf.solve(hf.Linear(np.eye(3), 1, c=c), hf.Ball(), hf.Neumann(1), n=16)
    assert u.values.mean() == pytest.approx(4 / c, rel=1e-3)
    if c >= 1e-8:  # here the data balance, and rounding in f moves u by 1e-15/c
        equation = hf.Linear(np.eye(3), lambda *x: c * Q(*x) - 13, c=c)
        u = hf.solve(equation, hf.Ball(), hf.Neumann(flux(Q, hf.Ball())), n=16)
        assert np.abs(u.values - Q(*u.points.T)).max() < 1e-3


def test_dirichlet_data_come_back_on_faces_edges_and_corners(tmp_path):
    def data(x, y, z):
        return np.sin(3 * x) * y / 10

    u = hf.solve(hf.MongeAmpere(1), BOX, hf.Dirichlet(data), n=16)
    points = np.clip(np.random.default_rng(0).normal(size=(2000, 3)), *BOX.bounds)
    points = points[BOX.distance(points) == 0]
    assert np.abs(u(points) - data(*points.T)).max() < 1e-12
    u.save(tmp_path / "u.zarr")
    corners = np.array(list(product(*zip(*BOX.bounds, strict=True))))
    for each in (u, hf.load(tmp_path / "u.zarr")):
        values, axes = each.to_grid()
        misses = np.abs(values - data(*np.meshgrid(*axes, indexing="ij")))
        assert max(misses.take(end, axis).max() for axis in range(3) for end in (0, -1)) < 1e-12
        assert np.abs(each(corners * (1 - 1e-4)) - data(*corners.T)).max() < 1e-3


@pytest.mark.parametrize("method", ["adaptive", "monotone", "reference"])
def test_data_far_from_balance_are_warned_of_unless_c_was_asked_for(method):
    problem = hf.Poisson(1), hf.Ball(), hf.Neumann(0)
    with pytest.warns(hf.AccuracyWarning, match="does not balance.*f − 1"):
        hf.solve(*problem, n=10, method=method)
    assert hf.solve(*problem, n=10, method=method, eigenvalue="shift").c == pytest.approx(
        -1, rel=1e-4
    )
    assert (
        abs(hf.solve(hf.Poisson(0), hf.Ball(), hf.Neumann(lambda x, y, z: x * y * z), n=16).c)
        < 0.01
    )
