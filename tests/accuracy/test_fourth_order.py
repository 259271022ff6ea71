from dataclasses import replace

import numpy as np
import pytest

import hessframe as hf
from hessframe.gallery import BOUNDARIES, EXAMPLES, FAMILIES, PEAKED, SINGULAR, SMOOTH, rotation

# For the examples whose estimate passes a twentieth of their span.
DOUBTFUL = pytest.mark.filterwarnings("ignore:the error at")
ALLOWED = {"steep": DOUBTFUL, "hemisphere": DOUBTFUL}

DOMAINS = {
    "ball": hf.Ball((0.06, -0.04, 0.03), 0.5),
    "box": hf.Box((-0.4, -0.3, -0.35), (0.4, 0.37, 0.3)),
    "ellipsoid": hf.Ellipsoid((0.03, 0, -0.02), (0.55, 0.4, 0.33), rotation((0.5, -0.3, 0.8))),
}


@pytest.mark.parametrize("domain", DOMAINS.values(), ids=DOMAINS)
@pytest.mark.parametrize("name", [*FAMILIES, "smooth"])
def test_dirichlet_problems_have_the_fourth_order(name, domain, errors, order):
    grids = (20, 32, 52)  # on coarser ones the boundary's sharper formulas flatter the error
    assert order(grids, errors(replace(EXAMPLES[name], domain=domain), grids, order=4)) >= 3.5


@pytest.mark.parametrize("name", sorted(BOUNDARIES)[1:])
def test_other_conditions_have_at_least_the_third(name, errors, order):
    grids = (16, 24, 36)
    assert order(grids, errors(BOUNDARIES[name], grids, order=4)) >= 3


def test_the_order_holds_between_the_nodes_and_the_gradient_loses_one(order, tmp_path):
    example, grids = EXAMPLES["smooth"], (16, 28, 48)
    x = np.random.default_rng(0).uniform(-0.5, 0.5, (20_000, 3))
    x = x[example.domain.contains(x)]
    found = [example.solve(n, order=4) for n in grids]
    assert example.error(found[-1]) < 2e-6
    assert order(grids, [np.abs(u(x) - SMOOTH(*x.T)).max() for u in found]) >= 3.5
    assert order(grids, [np.abs(u.gradient(x) - SMOOTH.gradient(*x.T)).max() for u in found]) >= 2.7
    found[0].save(tmp_path / "u.zarr")
    back = hf.load(tmp_path / "u.zarr")
    assert np.array_equal(back(x), found[0](x)) and (back.order, back.error) == (4, found[0].error)
    assert "order 4" in repr(back) and f"about {back.error:.1e}" in repr(back)


# At n=24 the estimate of these is 27 and 17 times the error, which is one node's and jumps with n.
OVERESTIMATES = {"kink": 35, "line-cone": 22}


@pytest.mark.parametrize(
    "name", [pytest.param(n, marks=ALLOWED.get(n, ())) for n in [*SINGULAR, "convex-envelope"]]
)
def test_a_singular_solution_is_no_worse_and_its_error_is_known(name):
    example = EXAMPLES[name]
    plain, asked = (example.solve(24, order=order) for order in (2, 4))
    error, rounding = example.error(plain), 1e-6 * np.ptp(plain.values)
    assert example.error(asked) <= 1.2 * error + rounding
    assert 0.3 * error - rounding <= plain.error <= OVERESTIMATES.get(name, 10) * error + rounding


@pytest.mark.xfail(strict=False, raises=AssertionError, reason="it is 27 and 17 times the error")
@pytest.mark.parametrize("name", OVERESTIMATES)
def test_the_estimate_at_a_crease_is_as_close_as_the_others(name):
    u = EXAMPLES[name].solve(24)
    assert u.error <= 10 * EXAMPLES[name].error(u) + 1e-6 * np.ptp(u.values)


@pytest.mark.parametrize("name", [*FAMILIES, *BOUNDARIES, *PEAKED])
@pytest.mark.parametrize("order", [2, 4])
def test_the_estimate_of_a_smooth_solution_is_close(name, order):
    u = EXAMPLES[name].solve(26, order=order)
    assert 0.5 <= u.error / EXAMPLES[name].error(u) <= 4


@pytest.mark.parametrize(
    "name", ["smooth", "pucci-max", "linear", pytest.param("smooth-robin", marks=DOUBTFUL)]
)
def test_the_monotone_method_knows_its_error(name):
    u = EXAMPLES[name].solve(20, method="monotone")
    assert 0.5 <= u.error / EXAMPLES[name].error(u) <= 5


@pytest.mark.parametrize("order", [2, 4])
@pytest.mark.parametrize("n", [24, 32, 50])
def test_the_error_at_an_inward_corner_is_known(n, order):
    def exact(x, y):
        return np.hypot(x, y) ** (2 / 3) * np.sin(((np.arctan2(y, x) + 1) % (2 * np.pi) - 1) / 1.5)

    ell = hf.Polygon([(0, 0), (1, 0), (1, 1), (-1, 1), (-1, -1), (0, -1)])
    u = hf.solve(hf.Poisson(0), ell, hf.Dirichlet(exact), n=n, order=order)
    assert 0.5 <= u.error / np.abs(u.values - exact(*u.points.T)).max() <= 4


def test_an_obstacle_still_holds():
    equation = hf.Obstacle(hf.Poisson(6), upper=lambda x, y, z: 0.6 + 0.2 * x)
    u = hf.solve(equation, hf.Ball(), hf.Dirichlet(0), n=24, order=4)
    assert u.contact.any() and (u.values <= 0.6 + 0.2 * u.points[:, 0]).all()


def test_a_large_error_is_warned_of():
    def wave(x, y, z):
        return np.sin(9 * x + 7 * y - 5 * z)

    problem = hf.Poisson(lambda *x: 155 * wave(*x)), hf.Ball(), hf.Dirichlet(wave)
    with pytest.warns(hf.AccuracyWarning, match=r"error at n=12 is about .* Try n=\d+"):
        u = hf.solve(*problem, n=12)
    assert np.abs(u.values - wave(*u.points.T)).max() > 0.1


@pytest.mark.parametrize(
    "options", [{"order": 3}, {"order": "4"}, {"order": 4, "method": "monotone"}]
)
def test_other_orders_are_refused(options):
    with pytest.raises(hf.InputError, match="order"):
        EXAMPLES["smooth"].solve(8, **options)


def test_the_reference_method_has_no_estimate_without_a_coarser_grid():
    assert np.isnan(EXAMPLES["smooth"].solve(5, method="reference").error)
