"""The planar schemes' rows against brute force, and their answers against exact solutions."""

import numpy as np
import pytest
from benchmarks.degenerate import DISC, IMPLICIT, PROBLEMS
from scipy.optimize import brentq

import hessframe as hf
from hessframe.problem import Problem
from hessframe.sampling.data import DiscreteProblem
from hessframe.schemes.planar.arcs import Arcs, least_rows
from hessframe.schemes.planar.monge_ampere import PlanarScheme
from hessframe.stencils.selling import selling

pytestmark = pytest.mark.filterwarnings("ignore:the error at", "ignore:coarser grids")


def superbases(longest):
    pending = [((1, 0), (0, 1)), ((1, 0), (0, -1))]
    while pending:
        e, f = pending.pop()
        if np.abs(mediant := np.add(e, f)).max() <= longest:
            yield e, f, mediant
            pending += [(e, mediant), (mediant, f)]


@pytest.mark.parametrize("seed", range(4))
def test_the_descent_finds_the_best_of_all_superbases(seed):
    random = np.random.default_rng(seed)
    shear, f = random.normal(size=(2, 2)) * [[2], [0.4]], 10 ** random.uniform(-3, 0)

    def u(x, y):
        a, b = shear @ [x - 0.02, y]
        return np.sqrt(0.05 + a * a + b * b) + np.exp(a / 2)

    problem = Problem(hf.MongeAmpere(f), DISC, hf.Dirichlet(u))
    scheme = PlanarScheme(DiscreteProblem.of(problem, 100, 7))
    system, h = scheme.linearise(u(*scheme.points.T), 0.0), scheme.lattice.h
    steps = h * np.array(list(superbases(40)))
    for node in np.flatnonzero(np.hypot(*scheme.points.T) < 0.04):
        x = scheme.points[node]
        ahead, behind = (u(*(x + way * steps).reshape(-1, 2).T) for way in (1, -1))
        second = np.sort((ahead + behind - 2 * u(*x)).reshape(-1, 3))

        def excess(fall, second=second):
            a, b, c = (second + 2 * fall).T
            return np.where(c < a + b, a * b - (c - a - b) ** 2 / 4, a * b).min() - f * h**4

        fall = brentq(excess, -second.min() / 2, 1, xtol=1e-15)
        assert system.residual[node] / system.rows.diagonal[node] == pytest.approx(fall, abs=1e-10)


@pytest.mark.parametrize("ratio", [1.001, 3, 3 + 8**0.5, 17, 80])
@pytest.mark.parametrize("stretch", [1, 0.9])
def test_the_arcs_give_the_least_row_over_all_angles(ratio, stretch):
    arcs, angles = Arcs.of(ratio, np.array([stretch, 1])), np.linspace(0, 2 * np.pi, 20_001)
    x, y = (ratio - 1) / (ratio + 1) * np.array([np.cos(angles), np.sin(angles)]) / 2
    zero = 0 * x
    matrices = np.column_stack([(0.5 + x) / stretch**2, 0.5 - x, zero + 1, y / stretch, zero, zero])
    vectors, weights, _ = selling(matrices, zero)
    for wave in np.random.default_rng(0).normal(size=(10, 2)):

        def second(v, wave=wave):
            return (np.cos(v[..., :2] @ wave) - 1) * np.cos(v[..., 0] * v[..., 1])

        least = least_rows(arcs, second(arcs.vectors)[None])[0][0]
        assert least - 1e-9 <= (weights * second(vectors)).sum(axis=1).min() < least + 2e-3


@pytest.mark.parametrize("domain", [DISC, IMPLICIT], ids=["disc", "implicit"])
@pytest.mark.parametrize("name", ["flat region", "trough", "kink", "cone"])
def test_degenerate_problems_are_second_order(name, domain):
    equation, exact = PROBLEMS[name]
    for n in (31, 64, 150):
        u = hf.solve(equation, domain, hf.Dirichlet(exact), n=n)
        assert np.abs(u.values - exact(*u.points.T)).max() < 2.5 / n**2


def test_a_shallow_dent_is_not_taken_for_convex():
    def level(x, y):
        return np.hypot(x, y) - 1 + 0.01 * np.exp(-((y / 0.05) ** 2))

    problem = Problem(hf.MongeAmpere(0), hf.Implicit(level, (-1, -1), (1, 1)), hf.Dirichlet(0))
    assert not DiscreteProblem.of(problem, 100).grid.convex
    assert DiscreteProblem.of(
        Problem(problem.equation, IMPLICIT, problem.boundary), 100
    ).grid.convex


@pytest.mark.parametrize("n", [32, 64, 128, 256])
def test_the_hemisphere_converges_and_its_error_is_known(n):
    u = hf.solve(hf.GaussCurvature(1), DISC, hf.Dirichlet(0), n=n)
    error = np.abs(u.values + np.sqrt(np.maximum(1 - (u.points**2).sum(axis=1), 0))).max()
    assert error < 0.85 / n**0.5 and 0.5 * error < u.error < 4 * error and u.iterations < 12


@pytest.mark.parametrize("ratio", [3, 50, 200, 1000])
def test_pucci_is_second_order_at_any_ratio_where_an_eigenvalue_changes_sign(ratio):
    k = np.array([[2, 1], [-0.7, 2.2]])

    def f(*x):
        hessians = np.einsum("am,ai,aj->mij", -np.sin(k @ x), k, k)
        eigenvalues = np.linalg.eigvalsh(hessians)
        return np.maximum(eigenvalues, ratio * eigenvalues).sum(axis=1)

    for n in (32, 75, 128):
        u = hf.solve(
            hf.Pucci(1, ratio, f), DISC, hf.Dirichlet(lambda *x: np.sin(k @ x).sum(0)), n=n
        )
        assert np.abs(u.values - np.sin(k @ u.points.T).sum(axis=0)).max() < 10 / n**2
        assert u.iterations < 10
