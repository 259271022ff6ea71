"""F(x, u, d) = 0 with kinks, with u, and in any units."""

import numpy as np
import pytest

import hessframe as hf

DIRECTIONS = np.array([(1, 0, 0), (0, 1, 0), (0, 0, 1), (1, 2, 0.3)])
OPERATORS = {
    "max": lambda u, d: np.maximum(-d[0] - d[1], -d[2] - d[3]),
    "min with u": lambda u, d: np.minimum(-d[0] - d[1], -d[2] - d[3]) + u,
    "exp of u": lambda u, d: np.exp(u) - d.sum(axis=0),
    "levelling off": lambda u, d: -np.arctan(d).sum(axis=0),
}


def manufactured(operator, exact, unit):
    units = DIRECTIONS / np.linalg.norm(DIRECTIONS, axis=1)[:, None]
    second = np.einsum("ja,ab,jb->j", units, exact.hessian, units)[:, None]

    def F(x, y, z, u, d):
        return operator(u / unit, d / unit) - operator(exact(x, y, z) / unit, second / unit)

    return hf.DirectionalFunction(F, DIRECTIONS)


@pytest.mark.parametrize("name", OPERATORS)
def test_a_quadratic_is_reproduced_in_any_units(name, quadratic, method, bound):
    errors = []
    for unit in (1, 1e-12, 1e12):
        exact = quadratic(unit * np.array([1, 2, 4]))
        errors.append(exact.error(manufactured(OPERATORS[name], exact, unit), method))
    assert errors[0] < bound
    assert np.ptp(errors) < 1e-5


def test_a_branch_that_never_wins_has_no_weight():
    equation = hf.DirectionalFunction(lambda x, y, z, u, d: np.maximum(-d[0], -d[1]), np.eye(3)[:2])
    slopes = equation.linearise(np.zeros((1, 3)), np.ones(1), np.array([[1.0], [2.0]]))
    np.testing.assert_allclose(slopes.weights, [[1], [0]], atol=1e-8)


def test_F_may_write_to_its_arguments(quadratic):
    def F(x, y, z, u, d):
        u *= 0
        d *= -1
        return d.sum(axis=0) + 7

    assert quadratic((1, 2, 4)).error(hf.DirectionalFunction(F, np.eye(3))) < 1e-5


def test_an_F_that_never_vanishes_has_no_answer(method):
    equation = hf.DirectionalFunction(lambda x, y, z, u, d: 9 - np.arctan(d).sum(axis=0), np.eye(3))
    with pytest.raises(hf.ConvergenceError):
        hf.solve(equation, hf.Ball(), hf.Dirichlet(0), n=6, method=method, max_iterations=60)


@pytest.mark.parametrize(
    "F, message",
    [
        (lambda x, y, z, u, d: d[1] - d[0], r"rises as d\[1\] grows, at \("),
        (lambda x, y, z, u, d: 1e-12 * d[0], r"rises as d\[0\]"),
        (lambda x, y, z, u, d: -d[0] - u, r"falls as u grows, at \("),
        (lambda x, y, z, u, d: -np.sign(0.5 - x) * d[0], r"rises as d\[0\] grows, at \(0\.[5-9]"),
        (lambda x, y, z, u, d: x, "F depends on neither"),
        (lambda x, y, z, u, d: d[0] * np.nan, r"F must be finite, but is nan at \("),
        (lambda x, y, z, u, d: 1j * d[0], "F must be real"),
        (lambda x, y, z, u, d: -d, "F must return shape"),
        (lambda u, d: -d[0], "F must be a function of 5"),
    ],
)
def test_a_bad_F_is_refused(F, message):
    with pytest.raises(hf.InputError, match=message):
        hf.solve(hf.DirectionalFunction(F, np.eye(3)), hf.Ball(), hf.Dirichlet(0), n=8)
