"""The built-in equations: the ways to give their data, and the data that they refuse."""

import functools
import math
from fractions import Fraction

import numpy as np
import pytest

import hessframe as hf


def sampled(function):
    axis = np.linspace(-1, 1, 5)
    return hf.Sampled(function(*np.meshgrid(axis, axis, axis, indexing="ij")), [-1] * 3, [1] * 3)


def scaled(x, y, z, factor):
    return factor + 0 * x


def scribbling(x, y, z):
    x[:] = y[:] = z[:] = 8
    return x


EIGHTS = {
    "int": 8,
    "float32": np.float32(8),
    "fraction": Fraction(16, 2),
    "returns an int": lambda x, y, z: 8,
    "returns a list": lambda x, y, z: [8] * len(x),
    "returns float32": lambda x, y, z: np.full(len(x), 8, np.float32),
    "default argument": lambda x, y, z, value=8: value,
    "keyword argument": lambda x, y, z, *, value=8: value,
    "star arguments": lambda *point: 8,
    "partial": functools.partial(scaled, factor=8),
    "vectorize": np.vectorize(lambda x, y, z: 8.0 if x < 5 else 0.0),
    "ufunc": np.frompyfunc(lambda x, y, z: 8.0, 3, 1),
    "writes to its arguments": scribbling,
    "sampled": sampled(lambda x, y, z: np.full(x.shape, 8, np.uint8)),
}


@pytest.mark.parametrize("name", EIGHTS)
def test_ordinary_data_works(name, quadratic):
    assert quadratic((1, 2, 4)).error(hf.MongeAmpere(EIGHTS[name])) < 1e-5


@pytest.mark.parametrize("form", ["u", "p", "components", "vectorize", "writes"])
def test_monge_ampere_with_u_and_its_gradient(form, quadratic):
    exact = quadratic((1, 2, 4))

    def f(x, y, z, u, p):
        return 8 * np.exp(u - exact(x, y, z) + 0.3 * (p[1] - exact.gradient(x, y, z)[1]))

    def writes(x, y, z, u, p):
        found = f(x, y, z, u, p)
        u[:] = p[:] = 0
        return found

    forms = {
        "u": lambda x, y, z, u: 8 * np.exp(u - exact(x, y, z)),
        "p": f,
        "components": lambda x, y, z, u, px, py, pz: f(x, y, z, u, [px, py, pz]),
        "vectorize": np.vectorize(lambda x, y, z, u: 8 * np.exp(u - exact(x, y, z))),
        "writes": writes,
    }
    assert exact.error(hf.MongeAmpere(forms[form])) < 1e-5


def test_an_f_that_grows_with_u_fixes_the_constant():
    """On the unit ball, u = r²/2 + 3."""

    def f(x, y, z, u):
        return np.maximum(u - (x * x + y * y + z * z) / 2 - 2, 0)

    u = hf.solve(hf.MongeAmpere(f), hf.Ball(), hf.Neumann(1), n=8)
    assert u.c is None
    assert u([0, 0, 0]) == pytest.approx(3, abs=1e-4)


def test_f_need_not_be_defined_far_from_the_solution():
    """u = r²/2 + 5x, and the density of its gradient is known only around (5, 0, 0)."""
    density = hf.Sampled(np.ones((2, 2, 2)), (2, -3, -3), (8, 3, 3))
    equation = hf.MongeAmpere(lambda x, y, z, u, p: 1 / density(*p))
    u = hf.solve(equation, hf.Ball(), hf.Transport(hf.Ball((5, 0, 0))), n=8)
    assert (u.c, u([0.5, 0, 0])) == pytest.approx((1, 2.625), abs=1e-4)

    equation = hf.MongeAmpere(np.vectorize(lambda x, y, z, u: math.exp(u)))
    with pytest.warns(hf.AccuracyWarning, match="error at n=6"):  # it is a tenth of the range
        assert hf.solve(equation, hf.Ball(), hf.Neumann(1), n=6).c is None


def matrices(x, y, z):
    return np.array([[2, 0.5, 0], [0.5, 1, 0], [0, 0, 1]]) + x[:, None, None] * np.diag([1, 0, 0])


@pytest.mark.parametrize(
    "A, b",
    [
        (matrices, lambda x, y, z: np.column_stack([y, 0 * x + 1, z])),
        (matrices, lambda x, y, z: np.array([y, 0 * x + 1, z])),
        (lambda x, y, z: [[2 + x, 0.5, 0], [0.5, 1, 0], [0, 0, 1]], lambda x, y, z: (y, 1, z)),
        (
            [[sampled(lambda x, y, z: 2 + x), 0.5, 0], [0.5, 1, 0], [0, 0, 1]],
            (sampled(lambda x, y, z: y), 1, lambda x, y, z: z),
        ),
    ],
    ids=["by point", "by component", "returned entries", "entries as data"],
)
def test_the_ways_to_give_a_matrix_and_a_vector(A, b, quadratic):
    exact = quadratic((-1, 2, 4))

    def f(x, y, z):
        drift = (exact.gradient(x, y, z) * [y, 0 * x + 1, z]).sum(axis=0)
        return (1 + z) * exact(x, y, z) - (matrices(x, y, z) * exact.hessian).sum((1, 2)) - drift

    equation = hf.Linear(A, f, b, c=sampled(lambda x, y, z: 1 + z))
    assert exact.error(equation) < 1e-5
    three = np.arange(9).reshape(3, 3) / 10
    np.testing.assert_allclose(equation.b(three), [[0.1, 1, 0.2], [0.4, 1, 0.5], [0.7, 1, 0.8]])


def test_infinite_obstacles_leave_u_free(quadratic, method):
    exact, equation = quadratic((1, 2, 4)), hf.Poisson(-7)
    free = exact.solve(equation, method)
    unbounded = exact.solve(hf.Obstacle(equation, -np.inf, np.inf), method)
    np.testing.assert_allclose(unbounded.values, free.values, atol=1e-6)
    assert not unbounded.contact.any()

    def plate(x, y, z):
        return np.where(x * x + y * y + z * z < 0.04, 0.1, -np.inf)

    lifted = exact.solve(hf.Obstacle(equation, plate, sampled(lambda x, y, z: 9 + x)), method)
    assert lifted.contact.any()
    assert (lifted.values[lifted.contact] == 0.1).all()
    assert (lifted.values >= plate(*lifted.points.T)).all()


@pytest.mark.parametrize(
    "make, message",
    [
        (lambda: hf.Pucci(3, 1, 0), "low must not exceed high"),
        (lambda: hf.Pucci(0, 1, 0), "low must be positive"),
        (lambda: hf.Pucci(1, np.inf, 0), "high must be finite"),
        (lambda: hf.Pucci(1, 2, 0, "most"), "kind must be one of"),
        (lambda: hf.Directional([(1, 0, 0), (0, 0, 0)], 1), r"directions\[1\] is \(0, 0, 0\)"),
        (lambda: hf.Directional([], 1), "directions must hold at least one"),
        (lambda: hf.Directional([1, 0, 0, 0], 1), "directions must have shape"),
        (lambda: hf.Linear(np.eye(4), 1), r"A must have shape \(3, 3\)"),
        (lambda: hf.Linear(np.eye(3), 1, b=[scaled, 0, 0, 0]), "b must have 3 entries"),
        (lambda: hf.Bellman([hf.Poisson(1)]), "operators must be"),
        (lambda: hf.Obstacle(hf.Poisson(1)), "lower, upper or both"),
        (lambda: hf.Obstacle(hf.Poisson(1), lower=np.inf), "lower must be finite"),
        (lambda: hf.Poisson(np.ones((4, 4, 4))), "f is a bare array"),
        (lambda: hf.Poisson("x + y"), "f must hold real numbers"),
        (lambda: hf.Poisson(None), "f must hold real numbers"),
        (lambda: hf.MongeAmpere(lambda x, y, z, px, py, pz: 1), "f must take"),
    ],
)
def test_bad_arguments_are_refused_at_once(make, message):
    with pytest.raises(hf.InputError, match=message):
        make()


def test_equations_print_as_they_were_made():
    assert repr(hf.Pucci(1, 2, 3)) == "Pucci(1.0, 2.0, 3.0, 'max')"
    assert repr(hf.Obstacle(hf.MongeAmpere(1), 0)) == "Obstacle(MongeAmpere(1.0), 0.0, None)"
    assert repr(hf.Directional((0, 0, 2), 1)) == "Directional([[0.0, 0.0, 1.0]], 1.0)"
