from dataclasses import replace
from itertools import product

import numpy as np
import pytest

import hessframe as hf
from hessframe.gallery import (
    BOUNDARIES,
    FAMILIES,
    SMOOTH,
    Example,
    Exponential,
    flux,
    rotated,
    rotation,
)

GRIDS = (24, 36, 54)
EXAMPLES = BOUNDARIES | FAMILIES
BRICK = np.array(list(product((-0.4, 0.4), (-0.3, 0.3), (-0.25, 0.25))))
DOMAINS = {
    "box": hf.Box((-0.4, -0.3, -0.5), (0.5, 0.45, 0.33)),
    "ellipsoid": hf.Ellipsoid((0.1, 0, 0.05), (0.5, 0.35, 0.25), rotation((0.5, -0.2, 0.9))),
    "rotated box": hf.Polytope(BRICK @ rotation().T),
    "torus": hf.Torus(major=0.35, minor=0.15, axis=(0.2, 0.3, 1)),
    "bitten cube": hf.Box((-0.5,) * 3, (0.5,) * 3) - hf.Ball((0.3, 0.2, 0.4), 0.4),
}


def test_smooth_monge_ampere_is_second_order(errors, order):
    grids = (16, 32, 64)
    found = errors(BOUNDARIES["smooth"], grids)
    assert found[-1] <= 5e-5
    assert order(grids, found) >= 1.8


@pytest.mark.parametrize("name", EXAMPLES)
def test_adaptive_is_second_order(name, errors, order):
    assert order(GRIDS, errors(EXAMPLES[name], GRIDS)) >= 1.7


# The monotone method is of first order at these boundaries, and its error shows in u or in c.
DOUBTFUL = pytest.mark.filterwarnings("ignore:the error at")
UNBALANCED = pytest.mark.filterwarnings("ignore:f does not balance")
ALLOWED = {"smooth-mixed": DOUBTFUL, "smooth-robin": DOUBTFUL, "smooth-neumann": UNBALANCED}


@pytest.mark.parametrize("name", [pytest.param(n, marks=ALLOWED.get(n, ())) for n in EXAMPLES])
def test_monotone_converges(name, errors):
    """The error of angle falls only as the width ⌊√n⌋ grows, and unevenly: so it is doubled."""
    coarse, fine = errors(EXAMPLES[name], (9, 36), method="monotone")
    assert fine < 0.7 * coarse


@pytest.mark.parametrize("domain", DOMAINS.values(), ids=DOMAINS)
@pytest.mark.parametrize(
    ("condition", "least"), [("dirichlet", 1.8), ("neumann", 1.7), ("robin", 1.7)]
)
def test_the_order_holds_on_other_domains(domain, condition, least, errors, order):
    boundary = {
        "dirichlet": hf.Dirichlet(SMOOTH),
        "neumann": hf.Neumann(flux(SMOOTH, domain)),
        "robin": hf.Robin(30, flux(SMOOTH, domain, 30)),
    }[condition]
    example = replace(BOUNDARIES["smooth"], domain=domain, boundary=boundary)
    assert order((18, 36), errors(example, (18, 36))) >= least


@pytest.mark.parametrize("name", ["smooth-neumann", "smooth-transport"])
def test_the_eigenvalue_is_found_to_second_order(name, order):
    grids = (16, 32)
    assert order(grids, [abs(BOUNDARIES[name].solve(n).c - 1) for n in grids]) >= 1.7


def test_it_converges_when_the_hessian_has_condition_number_100(errors, order):
    u = Exponential(rotated(0.06, 0.6, 6))
    example = Example("", hf.MongeAmpere(u.determinant), hf.Ball(radius=0.5), hf.Dirichlet(u), u)
    assert order((16, 24, 32), errors(example, (16, 24, 32))) >= 1


@pytest.mark.parametrize(
    ("condition", "method"),
    [
        ("dirichlet", "adaptive"),
        ("dirichlet", "monotone"),
        ("neumann", "adaptive"),
        pytest.param("neumann", "monotone", marks=DOUBTFUL),  # its estimate is at the threshold
    ],
)
@pytest.mark.parametrize(
    ("length", "height", "place"),
    [(1e6, 1, 0), (1e-6, 1, 0), (1, 1e6, 0), (1, 1e-6, 0), (1, 1, 1e6)],
)
def test_units_and_place_do_not_matter(length, height, place, condition, method):
    def relative_error(length, height, place):
        centre = place * np.array([1, -2, 0.5])

        def moved(function, factor):
            return lambda *x: factor * function(*(x - centre[:, None]) / length)

        ball = hf.Ball(radius=0.5)
        u, f = moved(SMOOTH, height), moved(SMOOTH.determinant, (height / length**2) ** 3)
        boundary = (
            hf.Dirichlet(u)
            if condition == "dirichlet"
            else hf.Neumann(moved(flux(SMOOTH, ball), height / length))
        )
        example = Example("", hf.MongeAmpere(f), hf.Ball(centre, length / 2), boundary, u)
        eigenvalue = "scale" if condition == "neumann" else None
        return example.error(example.solve(16, method=method, eigenvalue=eigenvalue)) / height

    assert relative_error(length, height, place) == pytest.approx(relative_error(1, 1, 0), rel=0.01)


@pytest.mark.parametrize(
    ("name", "phi", "G"),
    [
        ("poisson", lambda t: t, np.negative),
        ("arctan", lambda t: np.where(t > 0, np.arctan(t), t), np.positive),
    ],
)
@pytest.mark.parametrize("method", ["adaptive", "monotone"])
def test_spectral_gives_the_built_in_answers(name, phi, G, method):
    example = FAMILIES[name]
    own = replace(example, equation=hf.Spectral(phi, G, example.equation.f.data))
    np.testing.assert_allclose(
        own.solve(16, method=method).values, example.solve(16, method=method).values, atol=1e-6
    )


def test_bellman_reports_the_operator_that_rules():
    solution = FAMILIES["bellman"].solve(24)
    x, y, _ = solution.points[: solution.nodes].T
    clear = np.abs(x - y / 2) > 0.15
    assert (solution.control[: solution.nodes] == (x > y / 2))[clear].all()


def test_a_convex_phi_keeps_no_false_row_where_the_tangent_degenerates(errors):
    u = Exponential(rotated(-1, 0.5, 2))
    equation = hf.Spectral(
        np.exp, np.log, lambda *x: np.log(np.exp(np.linalg.eigvalsh(u.hessian(*x))).sum(1))
    )
    found = errors(Example("", equation, hf.Ball(radius=0.5), hf.Dirichlet(u), u), (12, 16, 24))
    assert found[0] > found[1] > found[2]
    assert found[0] < 5e-4


@pytest.mark.parametrize("method", ["adaptive", "monotone"])
def test_diffusion_from_a_wild_start_does_not_stay_in_the_answer(method):
    example = FAMILIES["gauss-curvature"]
    wild = example.solve(12, method=method, initial=lambda x, y, z: 1 + 40 * np.sin(9 * x + 7 * y))
    assert example.error(wild) < 1.5 * example.error(example.solve(12, method=method))


def test_an_anchor_inside_an_obstacle_is_refused():
    equation = hf.Obstacle(hf.Poisson(1), lower=0.5)
    with pytest.raises(hf.InputError, match="anchor"):
        hf.solve(equation, hf.Ball(), hf.Dirichlet(1), n=8, eigenvalue="shift")


def test_an_anchor_asks_for_c_under_neumann_data_with_an_obstacle():
    equation = hf.Obstacle(hf.Poisson(0), lower=-5)
    with pytest.warns(hf.AccuracyWarning, match="f does not balance"):
        u = hf.solve(equation, hf.Ball(), hf.Neumann(1), n=8, anchor=(0, 0, 0))
    assert u.c == pytest.approx(-3)
