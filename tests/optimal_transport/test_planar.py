"""Transport in the plane and on periodic boxes, against closed forms and POT."""

import numpy as np
import ot
import pytest
from skimage import data

import hessframe as hf

METHODS = ["adaptive", "conservative"]


@pytest.mark.parametrize("method", METHODS)
def test_a_disc_goes_onto_a_turned_ellipse(method):
    turn, axes = np.array([[0.8, -0.6], [0.6, 0.8]]), np.array([1.5, 0.6])
    plan = hf.transport(hf.Ball((0, 0)), hf.Ellipsoid((2, 1), axes, turn), n=64, method=method)
    x = np.random.default_rng(0).uniform(-0.65, 0.65, (500, 2))
    y = (2, 1) + x @ (turn * axes @ turn.T)
    assert np.abs(plan.map(x) - y).max() < 2e-3 and np.abs(plan.inverse(y) - x).max() < 3e-3
    assert plan.cost == pytest.approx(5 + ((axes - 1) ** 2).sum() / 4, rel=1e-3)
    assert np.allclose(plan.jacobian(x).mean(axis=0), turn * axes @ turn.T, atol=5e-3)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("periodic, d", [("", 2), ("x", 2), ("xy", 2), ("xyz", 3), ("xz", 3)])
def test_a_known_map_comes_back(method, periodic, d):
    periods = np.array([1, 0.77, 0.9])[:d]
    numbers, box = 2 * np.pi / periods, hf.Box(0 * periods, periods, periodic)
    phases = np.array([0.7 if axis in periodic else 0 for axis in "xyz"[:d]])

    def moved(x):  # the gradient of |x|²/2 + 0.008 Π cos
        cosines, sines = np.cos(numbers * x + phases), np.sin(numbers * x + phases)
        others = np.column_stack([np.delete(cosines, a, 1).prod(axis=1) for a in range(d)])
        return x - 0.008 * numbers * sines * others

    def density(*x):
        x = np.column_stack(x)
        return np.linalg.det(
            np.stack([moved(x + s) - moved(x - s) for s in 1e-5 * np.eye(d)], 1) / 2e-5
        )

    x, errors = np.random.default_rng(0).uniform(0, periods, (20_000, d)), []
    x += periods * (phases > 0) * np.random.default_rng(1).integers(-2, 3, x.shape)
    for n in (16, 32) if d == 3 else (32, 64):
        plan = hf.transport(box, box, density, n=n, method=method)
        errors.append(np.linalg.norm(plan.map(x) - moved(x), axis=1).mean())
    assert errors[1] < min(errors[0] / 3.2, 0.8 / n**2) and 0.4 < plan.error / errors[1] < 5
    assert np.abs(plan.inverse(plan.map(x)) - x).max() < 1e-4
    assert plan.cost == pytest.approx(
        ((moved(x) - x) ** 2).sum(1) @ density(*x.T) / len(x), rel=60 / n**2 + 0.02
    )
    arrived = plan.density(1)
    assert (
        arrived.values.sum() * arrived.spacing.prod() == pytest.approx(1) and plan.mismatch < 0.01
    )
    step = 1e-4 * np.eye(d)[0]
    within = plan.domain.contains(x + step) & plan.domain.contains(x - step)
    slopes = (plan(x + step) - plan(x - step))[within] / 2e-4
    assert np.abs(slopes - moved(x)[within, 0]).mean() < 2e-3


@pytest.mark.parametrize("d", [2, 3])
def test_a_bump_takes_the_shorter_way_round(d):
    def bump(centre):
        def density(*x):
            arms = (np.column_stack(x) - centre + 0.5) % 1 - 0.5
            return np.maximum(1 - (arms**2).sum(axis=1) / 0.04, 0) ** 2

        return density

    start, step = np.array([0.85, 0.05, 0.5])[:d], np.array([0.2, -0.15, 0.1])[:d]
    box = hf.Box([0] * d, [1] * d, "xyz"[:d])
    plan = hf.transport(box, box, bump(start), bump(start + step), n=40)
    x = start + np.random.default_rng(0).uniform(-0.09, 0.09, (200, d))
    assert np.abs(plan.map(x) - x - step).max() < 2e-3
    assert plan.cost == pytest.approx(step @ step, rel=3e-3)
    halfway = plan.density(0.5)
    assert halfway(*(start + step / 2) % 1) > 0.9 * halfway.values.max()
    assert plan.pull_back(bump(start + step))(*start) == pytest.approx(1, abs=0.03)


@pytest.mark.parametrize("periodic", ["", "xy"])
def test_two_photographs_cost_what_the_linear_program_says(periodic):
    first, last = (
        p.reshape(32, 16, 32, 16).mean(axis=(1, 3)) for p in (data.camera(), data.moon())
    )
    cells, box = (np.argwhere(first > -1) + 0.5) / 32, hf.Box((0, 0), (1, 1), periodic)
    arms = np.abs(cells[:, None] - cells)
    costs = ((np.minimum(arms, 1 - arms) if periodic else arms) ** 2).sum(axis=2)
    exact = ot.emd2(first.ravel() / first.sum(), last.ravel() / last.sum(), costs)
    densities = (hf.Sampled(p, (0, 0), (1, 1), cell_centered=True) for p in (first, last))
    plan = hf.transport(box, box, *densities)
    assert exact - 0.5 / 32**2 < plan.cost < exact  # points must jump, where cells may slide
    assert all(gradient.shape == (32, 32) for gradient in plan.cost_gradient)


def test_a_polygon_and_a_cloud_may_be_the_sides():
    ell = hf.Polygon([(0, 0), (2, 0), (2, 1), (1, 1), (1, 2), (0, 2)])
    assert hf.transport(ell, hf.Polygon(np.add(ell.vertices, (3, 4))), n=32).cost == pytest.approx(
        25
    )
    cloud = np.random.default_rng(0).normal(size=(100_000, 2))
    plan = hf.transport(*(hf.Sampled.from_points(x, n=40) for x in (cloud, 2 * cloud + 1)))
    assert plan.map((1, -1)) == pytest.approx((3, -1), abs=0.01)
