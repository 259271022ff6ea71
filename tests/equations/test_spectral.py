"""G(Σ φ(λ)) = f for each elliptic pairing, in any units, and the pairings that are refused."""

import numpy as np
import pytest

import hessframe as hf


def same(t):
    return t


def kink(t):
    return np.maximum(t, 3 * t)


def log_in_place(t):
    return np.log(t, out=t)


PAIRINGS = {
    "concave, rising G": (np.log, np.exp, (1, 2, 4)),
    "concave, falling G": (np.sqrt, np.negative, (1, 2, 4)),
    "convex, rising G": (np.exp, np.log, (-1, 0.5, 2)),
    "convex, falling G": (np.exp, np.reciprocal, (-1, 0.5, 2)),
    "falling and convex": (lambda t: -np.log(t), same, (1, 2, 4)),
    "falling and concave": (lambda t: -np.exp(t), np.negative, (-1, 0.5, 2)),
    "harmonic mean": (lambda t: np.where(t > 0, 1 / t, np.nan), np.reciprocal, (1, 2, 4)),
    "linear": (same, lambda s: -(s**3), (-1, 2, 4)),
    "kink": (kink, same, (-1, 2, 4)),
    "log1p": (np.log1p, same, (-0.5, 2, 4)),
    "rounding near zero": (lambda t: np.log(1 + t), same, (-0.5, 2, 4)),
    "writes to its argument": (log_in_place, np.exp, (1, 2, 4)),
}


def spectral(phi, G, eigenvalues):
    return hf.Spectral(phi, G, G(phi(np.array(eigenvalues, float)).sum()))


@pytest.mark.parametrize("name", PAIRINGS)
def test_each_pairing_reproduces_a_quadratic(name, quadratic, method, bound):
    phi, G, eigenvalues = PAIRINGS[name]
    assert quadratic(eigenvalues).error(spectral(phi, G, eigenvalues), method) < bound


@pytest.mark.parametrize("unit", [1e-18, 1e18])
@pytest.mark.parametrize(
    "phi, G, least", [(np.log, np.exp, 1), (np.sqrt, same, 1), (kink, same, -1)]
)
def test_the_units_do_not_matter(phi, G, least, unit, quadratic, method):
    plain, scaled = (
        quadratic(eigenvalues).error(spectral(phi, G, eigenvalues), method)
        for eigenvalues in np.outer([1, unit], [least, 2, 4])
    )
    assert scaled == pytest.approx(plain, abs=1e-5)


@pytest.mark.parametrize(
    "own, built_in",
    [
        (hf.Spectral(kink, same, 17), hf.Pucci(1, 3, 17)),
        (hf.Spectral(np.log, np.exp, 8), hf.MongeAmpere(8)),
        (hf.Spectral(same, np.negative, 2), hf.Poisson(2)),
    ],
)
def test_it_gives_the_built_in_answers(own, built_in, quadratic):
    first, second = (quadratic((-1, 2, 4)).solve(each, "monotone") for each in (own, built_in))
    np.testing.assert_allclose(first.values, second.values, atol=1e-5)


def test_f_may_be_a_limit_of_the_range(quadratic):
    assert quadratic((0, 1, 2)).error(hf.Spectral(np.log, np.exp, 0)) < 0.01
    with pytest.warns(hf.AccuracyWarning, match="does not balance"):
        u = hf.solve(hf.Spectral(np.log, np.exp), hf.Ball(), hf.Neumann(2), n=8)
    assert u.c == pytest.approx(8, rel=1e-4)


@pytest.mark.parametrize(
    "phi, sense",
    [
        (kink, -1),
        (lambda t: np.minimum(t, 3 * t), 1),
        (lambda t: np.maximum(t - 1, 0), -1),
        (lambda t: np.log1p(1e-9 * t), 1),
        (lambda t: np.exp(-t), 1),
    ],
)
def test_the_bend_of_phi_is_found(phi, sense):
    equation = hf.Spectral(phi, same)
    assert (equation.sense, equation.linear) == (sense, False)


@pytest.mark.parametrize(
    "phi, G, message",
    [
        (np.square, same, "phi must be monotone.*rises at λ = 1.* falls at λ = -1"),
        (same, np.square, "G must be monotone.*rises at Σφ = 1.* falls at Σφ = -1"),
        (np.negative, np.square, "G must be monotone.*rises at Σφ = 1.* falls at Σφ = -1"),
        (np.arctan, same, "phi must be concave or convex.* at λ = "),
        (np.reciprocal, same, "phi must be continuous.* at λ = 0"),
        (lambda t: 1, same, "phi is constant"),
        (same, lambda s: s * np.nan, "G must be finite"),
        (lambda t: t + 1j, same, "phi must be real"),
        (same, lambda s: s[:2], "G must return the shape"),
        (3, same, "phi must be a function"),
    ],
)
def test_what_is_not_elliptic_is_refused(phi, G, message):
    with pytest.raises(hf.InputError, match=message):
        hf.Spectral(phi, G, 1)


def test_f_outside_the_range_is_refused(quadratic, method):
    with pytest.raises(hf.InputError, match=r"f must lie in the range.* is -1 at \("):
        quadratic((1, 2, 4)).solve(hf.Spectral(np.log, np.exp, -1), method)
