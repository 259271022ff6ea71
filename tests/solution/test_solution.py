import copy
import multiprocessing
import pickle
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from hessframe.domains import Ball, Box, Ellipsoid, Implicit
from hessframe.errors import InputError
from hessframe.gallery import Exponential, rotated, rotation

SMOOTH = Exponential(rotated(1, 2, 4))
MATRIX, SLOPE = rotated(-1, 2, 5), np.array([0.3, -2.0, 1.0])
BOX = Box((-0.4, -0.3, -0.35), (0.4, 0.33, 0.3))
DOMAINS = {
    "ellipsoid": Ellipsoid((0.05, 0, -0.02), (0.6, 0.4, 0.25), rotation()),
    "box": BOX,
    "thin wall": Box((-0.4, -0.4, 0), (0.4, 0.4, 0.06)),
    "shell": Ball(radius=0.5) - Ball((0.01, 0, 0), 0.39),
    "notched": BOX - Ball((0.3, 0.3, 0.2), 0.33),
}


def quadratic(*x):
    points = np.stack(x, axis=-1)
    return 1 + points @ SLOPE + np.sum(points @ MATRIX * points, axis=-1) / 2


@pytest.mark.parametrize("gap", [1e-9, 0.5])
@pytest.mark.parametrize("name", DOMAINS)
def test_quadratics_are_exact_up_to_the_boundary(sample, scatter, name, gap):
    u, points = sample(quadratic, DOMAINS[name], 16, gap), scatter(DOMAINS[name])
    assert np.abs(u(points) - quadratic(*points.T)).max() < 1e-12
    assert np.abs(u.gradient(points) - (points @ MATRIX + SLOPE)).max() < 1e-11
    assert np.abs(u.hessian(points) - MATRIX).max() < 1e-9


@pytest.mark.parametrize("n", [2, 3, 4])
def test_quadratics_are_exact_on_a_handful_of_nodes(sample, scatter, n):
    u = sample(quadratic, BOX, n)
    dense = np.concatenate([u.points, BOX.nearest(scatter(BOX, 200))[0]])
    u, points = replace(u, points=dense, values=quadratic(*dense.T)), scatter(BOX)
    assert np.abs(u.hessian(points) - MATRIX).max() < 1e-8


@pytest.mark.parametrize("name", DOMAINS)
def test_orders_are_three_two_and_two(sample, scatter, name):
    """On waves of number k, each derivative costs a factor k and each order gains one of k·h."""
    points, waves, k = scatter(DOMAINS[name]), rotated(3, 6, -4.5), 6
    phases = points @ waves + 1
    hessian = -np.einsum("mk,ki,kj->mij", np.sin(phases), waves, waves)
    for n in (20, 56):
        u = sample(lambda *x: np.sin(np.column_stack(x) @ waves + 1).sum(axis=1), DOMAINS[name], n)
        step = k * u.h
        assert np.abs(u(points) - np.sin(phases).sum(axis=1)).max() < 0.25 * step**3
        assert np.abs(u.gradient(points) - np.cos(phases) @ waves).max() < 0.3 * k * step**2
        assert np.abs(u.hessian(points) - hessian).max() < 2 * k**2 * step**2


@pytest.mark.parametrize("name", DOMAINS)
def test_any_values_are_given_back(sample, name):
    u = sample(lambda *x: np.abs(np.sin(40 * quadratic(*x))), DOMAINS[name], 16, gap=1e-3)
    found = u(u.points)
    assert np.array_equal(found[: u.nodes], u.values[: u.nodes])
    assert np.abs(found - u.values).max() < 1e-10


@pytest.mark.parametrize("name", DOMAINS)
def test_rough_data_is_continuous_from_cell_to_cell(sample, scatter, name):
    domain = DOMAINS[name]
    u = sample(lambda *x: np.sin(40 * quadratic(*x)), domain, 16)
    for axis, nudge in enumerate(1e-10 * np.eye(3)):
        cells = u.lattice.coordinates(scatter(domain, 20_000))
        cells[:, axis] = np.rint(cells[:, axis])
        faces = u.lattice.points(cells)
        faces = faces[domain.distance(faces) < -1e-3]
        assert np.abs(u.gradient(faces + nudge) - u.gradient(faces - nudge)).max() < 1e-5
        assert np.abs(u(faces + nudge) - u(faces - nudge)).max() < 1e-5


def test_a_kink_does_not_ring(sample, scatter):
    normal = np.array([1, 10**-0.5, 3**-0.5]) / np.sqrt(1 + 1 / 10 + 1 / 3)
    u = sample(lambda *x: np.abs(np.stack(x, axis=-1) @ normal), Ball(), 24)
    points = scatter(Ball(), 40_000)
    errors = u(points) - np.abs(points @ normal)
    inner = np.linalg.norm(points, axis=1) < 1 - 4 * u.h
    assert np.abs(errors).max() < 0.5 * u.h  # what a chord across the kink would miss by
    assert errors[inner].min() > -u.h / 8 and errors.min() > -u.h / 4
    assert np.abs(u.gradient(points[inner]) @ normal).max() < 1 + 1e-12


@pytest.mark.parametrize("place", [0.2, 0.215, 0.23])
def test_a_hundredfold_jump_in_curvature_does_not_fold_the_gradient(sample, place):
    def potential(x, y, z):
        return x * x + 99 * np.maximum(x - place, 0) ** 2 + 30 * (y * y + z * z)

    axis = np.linspace(-0.5, 0.5, 61)
    grid = np.stack(np.meshgrid(axis, axis, axis, indexing="ij"), axis=-1)
    moved = sample(potential, Ball(radius=0.5), 24).gradient(grid)
    corner = moved[:-1, :-1, :-1]
    edges = moved[1:, :-1, :-1] - corner, moved[:-1, 1:, :-1] - corner, moved[:-1, :-1, 1:] - corner
    assert np.nanmin(np.sum(np.cross(edges[0], edges[1]) * edges[2], axis=-1)) > 0


@pytest.mark.parametrize("thickness", [0.004, 0.08])
def test_nothing_crosses_a_slit(sample, scatter, thickness):
    slit = Box((0.013, -1, -0.1), (0.013 + thickness, 1, 1))
    domain = BOX - slit

    def torn(x, y, z):
        return quadratic(x, y, z) + 100 * (x > 0.013 + thickness / 2)

    u, points = sample(torn, domain, 16), scatter(domain, 20_000)
    points = points[points[:, 2] > -0.1 + 4 * u.h]
    assert np.abs(u(points) - torn(*points.T)).max() < 1e-9
    assert np.abs(u.hessian(points) - MATRIX).max() < 1e-7


def test_nothing_passes_between_parts_that_almost_touch(sample, scatter):
    axis = rotation()[:, 0]
    domain = Ball(0.301 * axis, 0.3) | Ball(-0.301 * axis, 0.3)

    def torn(*x):
        return quadratic(*x) + 100 * (np.stack(x, axis=-1) @ axis > 0)

    u, points = sample(torn, domain, 20), scatter(domain, 40_000)
    assert np.abs(u(points) - torn(*points.T)).max() < 1e-9


def test_nan_outside_and_numbers_on_the_closed_domain(sample):
    domain = BOX - Ball((0.02, 0.02, 0.01), 0.005)  # a void within one cell
    u = sample(quadratic, domain, 12)
    corners = np.array(list(product(*np.transpose(BOX.bounds))))
    assert np.allclose(u(corners.astype(np.float32)), quadratic(*corners.T), atol=1e-6)
    outside = [*1.0001 * corners, (0.02, 0.02, 0.01), (1e300, 0, 0), (np.nan, 0, 0), (0, np.inf, 0)]
    for evaluate in (u, u.gradient, u.hessian):
        assert np.isnan(evaluate(outside)).all()


@pytest.mark.parametrize("shape", [(), (0,), (5,), (2, 4)])
def test_answers_have_the_shape_of_the_points(sample, shape):
    u, points = sample(quadratic, BOX, 8), np.zeros((*shape, 3), int)
    assert np.shape(u(points)) == shape
    assert u.gradient(points).shape == (*shape, 3)
    assert u.hessian(points).shape == (*shape, 3, 3)
    assert isinstance(u([0, 0, 0]), float)


@pytest.mark.parametrize(
    "points", [0.5, [0, 0], np.zeros((3, 5)), [0, 0, 1j], "xyz", [[0], [0, 1]]]
)
def test_bad_points_are_refused_by_name(sample, points):
    with pytest.raises(InputError, match="points"):
        sample(quadratic, BOX, 8)(points)


@pytest.mark.parametrize(("scale", "shift"), [(1e-6, 0), (1e6, 0), (1, 1e6)])
def test_units_and_position_do_not_matter(sample, scatter, scale, shift):
    def moved(*x):
        return SMOOTH(*(np.array(x) / scale - shift)) / scale

    ball, points = Ball(radius=0.5), scatter(Ball(radius=0.5))
    u = sample(moved, Ball(np.full(3, shift * scale), scale / 2), 15, gap=1e-3)
    errors = [
        np.abs(hessian - SMOOTH.hessian(*points.T)).max()
        for hessian in (
            sample(SMOOTH, ball, 15, gap=1e-3).hessian(points),
            u.hessian((points + shift) * scale) * scale**3,
        )
    ]
    assert errors[1] == pytest.approx(errors[0], rel=0.05)
    assert np.array_equal(u(u.points[: u.nodes]), u.values[: u.nodes])


@pytest.mark.parametrize("domain", [Box((0, 0, 0), (1, 0.5, 0.25)), DOMAINS["notched"]])
def test_the_grid_covers_the_closed_domain(sample, domain):
    values, axes = sample(quadratic, domain, 40, gap=0.5).to_grid()
    mesh = np.meshgrid(*axes, indexing="ij")
    inside = domain.contains(np.stack(mesh, axis=-1).reshape(-1, 3)).reshape(values.shape)
    assert np.array_equal(np.isnan(values), ~inside)
    assert np.abs(values - quadratic(*mesh))[inside].max() < 1e-12


def test_threads_and_batches_get_the_same_numbers(sample, scatter):
    domain = DOMAINS["notched"]
    u, points = sample(SMOOTH, domain, 16), scatter(domain)
    with ThreadPoolExecutor(4) as pool:
        parts = list(pool.map(copy.copy(u), np.array_split(points, 16)))
    assert np.array_equal(np.concatenate(parts), u(points))


def test_a_solution_on_a_lambda_goes_to_another_process(sample, scatter):
    domain = Implicit(
        lambda x, y, z: (np.hypot(x, y) - 0.4) ** 2 + z * z - 0.04, (-1, -1, -1), (1, 1, 1)
    )
    u = sample(SMOOTH, domain, 16)
    points = scatter(domain, 20_000)
    points = np.concatenate([u.points, points[domain.distance(points) < -0.02 * u.h]])
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        assert np.array_equal(pool.submit(u.gradient, points).result(), u.gradient(points))


def test_a_pickle_leaves_out_what_evaluation_built(sample):
    u = sample(SMOOTH, BOX, 12)
    before = len(pickle.dumps(u))
    u(u.points)
    assert len(pickle.dumps(u)) < before + 500


def test_the_iterate_of_a_failed_solve_can_be_evaluated(sample):
    u = sample(lambda x, y, z: np.full_like(x, np.nan), DOMAINS["notched"], 8)
    assert np.isnan(u(u.points)).all() and np.isnan(u.gradient(u.points)).all()


def test_printing_says_what_matters(sample):
    u = replace(sample(SMOOTH, BOX, 8), c=1.25, settings={"equation": "Poisson(<lambda>)"})
    for text in (repr(u), u._repr_html_()):
        assert "n=8" in text and "1.25" in text and "NOT CONVERGED" not in text
    assert "Poisson(&lt;lambda&gt;)" in u._repr_html_()
    assert "NOT CONVERGED" in repr(replace(u, converged=False, residual=np.nan))
