import numpy as np
import pytest

import hessframe as hf
from hessframe.gallery import PAPER, Example, Exponential, rotated

K = np.array([1.0, 2, 0.5])
CUBE = hf.Box((-1, -1, -1), (1, 1, 1))


def wave(*x):
    return np.sin(K @ x + 0.3)


def wave_flux(*x):
    face = np.abs(x).argmax(axis=0)
    return np.cos(K @ x + 0.3) * K[face] * np.sign(np.choose(face, x))


def on_wave(equation, domain=None, boundary=None):
    return Example("", equation, domain or hf.Ball(), boundary or hf.Dirichlet(wave), wave)


@pytest.mark.parametrize("v", [(0.05, 1, 0.11), (1, 0.02, -0.2), (0.17, -0.26, 1), (1, 0.96, 0.05)])
def test_a_direction_just_off_the_lattice(v, errors):
    equation = hf.Directional(v, lambda *x: (K @ v) ** 2 / np.dot(v, v) * wave(*x))
    coarse, fine = errors(on_wave(equation), (14, 28))
    assert fine <= min(0.02, coarse / 3)


def test_strong_anisotropy_between_neumann_walls(errors):
    v = np.array([1, 0.1, 0.07])
    matrix = np.outer(v, v) / (v @ v) + 0.002 * np.eye(3)
    walls = hf.Mixed([(lambda x, y, z: z > 1 - 1e-9, hf.Dirichlet(wave))], hf.Neumann(wave_flux))
    equation = hf.Linear(matrix, lambda *x: K @ matrix @ K * wave(*x))
    coarse, fine = errors(on_wave(equation, CUBE, walls), (28, 36))
    assert fine < 0.6 * coarse <= 0.06


def test_bellman_with_nearly_singular_operators_and_drift(errors, order):
    def linear(matrix, slack):
        drift = matrix @ (0.5, -1, 0.3)

        def f(*x):
            return K @ matrix @ K * wave(*x) - drift @ K * np.cos(K @ x + 0.3) + slack(*x)

        return hf.Linear(matrix, f, b=drift)

    first = linear(rotated(1, 1e-3, 2e-3), lambda x, y, z: np.maximum(x, 0))
    second = linear(rotated(1e-3, 1, 0.5), lambda x, y, z: np.maximum(-x, 0))
    assert order((14, 28), errors(on_wave(hf.Bellman([first, second])), (14, 28))) >= 1.7


def test_the_papers_linear_example_is_second_order(errors, order):
    with pytest.warns(hf.AccuracyWarning, match="the error at n=(16|24) "):
        found = errors(PAPER["linear-degenerate"], (16, 24, 32, 48))
    assert order((16, 24, 32, 48), found) >= 1.7


def test_a_jump_in_the_data_gets_no_correction_and_so_no_overshoot():
    data = hf.Dirichlet(lambda x, y, z: 1.0 * (x + 0.4 * z > 0.1))
    with pytest.warns(hf.AccuracyWarning, match="the error at n=28"):
        u = hf.solve(hf.Directional((0.3, 1, 0.17), 0), hf.Ball(), data, n=28)
    assert -1e-8 < u.values.min() < u.values.max() < 1 + 1e-8


def test_c_under_neumann_data_at_a_condition_number_of_300():
    matrix = rotated(1, 2 / 300, 1 / 300)
    flux = hf.Neumann(lambda *x: np.einsum("im,ij,jm->m", x, matrix, x))
    u = hf.solve(hf.MongeAmpere(np.linalg.det(matrix)), hf.Ball(), flux, n=20)
    assert u.c == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize("spectrum", [(0.006, 0.01, 6), (0.006, 0.1, 6), (0.006, 3, 6)])
def test_monge_ampere_at_a_condition_number_of_1000(spectrum, errors):
    u = Exponential(rotated(*spectrum))
    example = Example("", hf.MongeAmpere(u.determinant), hf.Ball(radius=0.5), hf.Dirichlet(u), u)
    assert errors(example, (16, 24)).max() < 2e-5


def test_pucci_with_a_large_ratio_is_poisson_on_a_barely_convex_u(errors):
    u = Exponential(rotated(0.06, 0.13, 0.54))

    def error(equation):
        return errors(Example("", equation, hf.Ball(radius=0.5), hf.Dirichlet(u), u), (12, 15))

    poisson = error(hf.Poisson(lambda *x: -u.laplacian(*x)))
    assert (error(hf.Pucci(1, 250, u.laplacian, kind="min")) < poisson + 1e-4).all()


@pytest.mark.parametrize(("kind", "sign", "ratio"), [("min", 1, 250), ("max", -1, 1000)])
@pytest.mark.parametrize("n", range(8, 18))
def test_it_is_poisson_at_every_n_whatever_the_rounding(n, kind, sign, ratio):
    for change in (0, 1e-14, 1e-13, 1e-12):
        u = Exponential(rotated(0.06, 0.13, 0.54) * (1 + change))
        problem = hf.Ball(radius=0.5), hf.Dirichlet(lambda *x, u=u: sign * u(*x))
        pucci = hf.Pucci(1, ratio, lambda *x, u=u: sign * u.laplacian(*x), kind)
        poisson = hf.Poisson(lambda *x, u=u: -sign * u.laplacian(*x))
        found, wanted = (hf.solve(each, *problem, n=n).values for each in (pucci, poisson))
        assert np.abs(found - wanted).max() < 2e-7


def test_pucci_at_a_ratio_of_1000(errors, order):
    u = Exponential(rotated(-2, 1, 3))

    def f(*x):
        eigenvalues = np.linalg.eigvalsh(u.hessian(*x))
        return np.maximum(eigenvalues, 1000 * eigenvalues).sum(axis=1)

    example = Example("", hf.Pucci(1, 1000, f), hf.Ball(radius=0.5), hf.Dirichlet(u), u)
    assert order((12, 24), errors(example, (12, 24))) >= 1.8
