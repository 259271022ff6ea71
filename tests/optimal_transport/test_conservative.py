"""The conservative scheme against closed forms, POT's exact solver, and a real scan."""

from itertools import product

import numpy as np
import ot
import pytest
from scipy.linalg import sqrtm
from scipy.ndimage import gaussian_filter, map_coordinates
from scipy.spatial.transform import Rotation

import hessframe as hf
from hessframe.gallery.separable import CUBE, Separable

pytestmark = pytest.mark.filterwarnings("ignore:the map misplaces")


def at(*coordinates):
    return np.stack(coordinates, axis=-1)


def mean_error(found, exact):
    return np.linalg.norm(found - exact, axis=1).mean()


def gaussians(first, last, seed):
    turns = Rotation.random(2, seed).as_matrix()
    a, b = (turn * np.square(std) @ turn.T for turn, std in zip(turns, (first, last), strict=True))
    start, end = np.array([0.48, 0.5, 0.51]), np.array([0.52, 0.49, 0.5])
    root = sqrtm(a)
    matrix = np.linalg.solve(root, np.linalg.solve(root, sqrtm(root @ b @ root)).T)

    def bell(mean, covariance):
        whiten = np.linalg.inv(sqrtm(covariance))
        return lambda *x: np.exp(-(((at(*x) - mean) @ whiten) ** 2).sum(axis=-1) / 2)

    x = np.random.default_rng(0).multivariate_normal(start, a, 5000)
    x = x[CUBE.contains(x) & CUBE.contains(end + (x - start) @ matrix)]
    change = matrix - np.eye(3)
    cost = ((end - start) ** 2).sum() + np.trace(change @ a @ change)
    return bell(start, a), bell(end, b), x, end + (x - start) @ matrix, cost


def bumps(start, radius, end, other_radius):
    def bump(centre, size):
        return lambda *x: np.maximum(1 - ((at(*x) - centre) ** 2).sum(axis=-1) / size**2, 0) ** 2

    random = np.random.default_rng(0)
    unit = random.uniform(-1, 1, (40_000, 3))
    unit = unit[random.random(len(unit)) < bump(0, 1)(*unit.T)]
    cost = (np.subtract(end, start) ** 2).sum() + (other_radius - radius) ** 2 / 3
    densities = bump(start, radius), bump(end, other_radius)
    return *densities, start + radius * unit, end + other_radius * unit, cost


SMOOTH = {
    "turned": gaussians((0.05, 0.1, 0.07), (0.1, 0.05, 0.08), 1),
    "widened": gaussians((0.05, 0.05, 0.06), (0.11, 0.1, 0.12), 2),
    "narrowed": gaussians((0.12, 0.1, 0.11), (0.05, 0.05, 0.06), 3),
    "needle to disc": gaussians((0.05, 0.05, 0.15), (0.12, 0.12, 0.05), 5),
    "dilated": bumps((0.3, 0.4, 0.5), 0.2, (0.6, 0.55, 0.5), 0.35),
    "shrunk": bumps((0.5, 0.45, 0.5), 0.4, (0.7, 0.3, 0.4), 0.17),
}


@pytest.mark.parametrize("case", SMOOTH.values(), ids=SMOOTH)
def test_gaussians_and_bumps_converge_to_their_affine_map(case):
    first, last, x, y, cost = case
    coarse, fine = (hf.transport(CUBE, CUBE, first, last, n=n) for n in (16, 32))
    assert fine.method == "conservative"
    assert mean_error(fine.map(x), y) < min(1e-3, mean_error(coarse.map(x), y) / 2**1.7)
    assert mean_error(fine.inverse(y), x) < 1e-3
    assert fine.cost == pytest.approx(cost, rel=3e-3)


def test_a_curved_map_between_walls_is_of_second_order():
    problem, x = Separable(), np.random.default_rng(0).random((5000, 3))
    plans = [problem.solve(n, method="conservative") for n in (16, 32)]
    coarse, fine = (mean_error(plan.map(x), problem.map(x)) for plan in plans)
    assert fine < min(1e-3, coarse / 2**1.7)
    assert np.ptp(plans[1](x) - problem.potential(x)) < 1e-3
    assert plans[1].cost == pytest.approx(problem.cost(), rel=3e-3)


@pytest.mark.parametrize("normal", [(1, 0, 0), (0.8, 0.36, 0.48)])
def test_a_ball_goes_onto_its_halves_and_back(normal):
    step = 0.12 * np.array(normal)

    def ball(x):
        return ((x - 0.5) ** 2).sum(axis=-1) < 0.09

    def halves(*x):
        side = np.sign((at(*x) - 0.5) @ step)[:, None]
        return ball(at(*x) - side * step) & (np.abs((at(*x) - 0.5) @ normal) > 0.12)

    x = np.random.default_rng(0).random((100_000, 3))
    x = x[ball(x)]
    y = x + np.sign((x - 0.5) @ step)[:, None] * step
    forth = hf.transport(CUBE, CUBE, lambda *x: ball(at(*x)), halves, n=64)
    back = hf.transport(CUBE, CUBE, halves, lambda *x: ball(at(*x)), n=64)
    for found, exact in (forth.map(x), y), (forth.inverse(y), x), (back.map(y), x):
        assert mean_error(found, exact) < 1.5e-3
    assert forth.cost == pytest.approx(0.12**2, rel=3e-3)


def test_domains_need_be_neither_convex_nor_connected():
    pair = hf.Box((-2, 0, 0), (-1, 1, 1)) | hf.Box((1, 0, 0), (2, 1, 1))
    whole = hf.Box((-1, 0, 5), (1, 1, 6))
    x = np.random.default_rng(0).uniform(*whole.bounds, (2000, 3))
    y = x + np.sign(x) * (1, 0, 0) - (0, 0, 5)
    forth, back = hf.transport(whole, pair, n=32), hf.transport(pair, whole, n=32)
    assert pair.contains(forth.map(x)).all()
    assert max(mean_error(forth.map(x), y), mean_error(back.map(y), x)) < 0.02
    assert forth.cost == pytest.approx(26, rel=1e-3) and back.cost == pytest.approx(26, rel=1e-3)


def rough(kind, seed, count=14):
    random = np.random.default_rng(seed)
    x = (np.moveaxis(np.indices((count,) * 3), 0, -1) + 0.5) / count
    if kind == "mixture":
        centres = random.uniform(0.2, 0.8, (3, 3))
        return sum(np.exp(-((x - centre) ** 2).sum(axis=-1) / 0.015) for centre in centres)
    if kind == "torus":
        torus = hf.Torus((0.5, 0.5, 0.5), 0.3, 0.13, random.normal(size=3))
        return torus.contains(x.reshape(-1, 3)).reshape(x.shape[:3]) * 1.0
    if kind == "histogram":
        return random.poisson(40 / count**3, x.shape[:3]) * 1.0
    noise = gaussian_filter(random.normal(size=x.shape[:3]), 1.5)
    return np.exp(2 * noise / noise.std())


@pytest.mark.parametrize(
    "kind, n", [("mixture", 14), ("torus", 28), ("histogram", 40), ("lognormal", 14)]
)
def test_rough_densities_have_the_cost_of_the_linear_program(kind, n, on_cube):
    """emd moves points, which costs about h² more than moving cells. So n is as large as emd
    allows, and the target's box is twice as long."""
    first, last = rough(kind, 1, n), rough(kind, 2, n)
    stretched = hf.Sampled(last, (-0.5, 0, 0), (1.5, 1, 1), cell_centered=True)
    x, y = ((np.argwhere(values > 0) + 0.5) / n for values in (first, last))
    y[:, 0] = 2 * y[:, 0] - 0.5
    masses = (values[values > 0] / values.sum() for values in (first, last))
    exact = ot.emd2(*masses, ot.dist(x, y), numItermax=10**7)
    assert hf.transport(on_cube(first), stretched).cost == pytest.approx(exact, rel=0.02)
    assert hf.transport(stretched, on_cube(first)).cost == pytest.approx(exact, rel=0.02)


@pytest.mark.parametrize("kind", ["mixture", "torus", "histogram", "lognormal"])
@pytest.mark.parametrize("n", [None, 9, 20])
def test_a_density_goes_onto_itself_by_the_identity(kind, n, on_cube):
    density, x = on_cube(rough(kind, 3)), np.random.default_rng(0).random((500, 3))
    plan = hf.transport(density, density, n=n)
    assert plan.cost < 1e-12 and plan.mismatch < 1e-6
    assert np.abs(plan.map(x) - x).max() < 1e-12
    assert np.abs(plan.inverse(x) - x).max() < 1e-12


def test_the_cost_of_a_lognormal_field_settles_as_n_grows(on_cube):
    density = on_cube(np.sqrt(rough("lognormal", 0, 16)))
    costs = [hf.transport(CUBE, CUBE, density, n=n).cost for n in (24, 32, 48)]
    assert np.ptp(costs) < 0.005 * costs[-1]


def test_a_warped_brain_gives_the_warp_back():
    from nilearn.datasets import load_mni152_template

    image = load_mni152_template(resolution=2)
    brain, x = np.maximum(image.get_fdata(), 0), np.moveaxis(np.indices(image.shape), 0, -1)
    waves = np.array([[0.09, 0.05, -0.03], [-0.04, 0.08, 0.07]])
    phases = x @ waves.T
    y = x + 14 * np.cos(phases) @ waves  # the gradient of |x|²/2 + 14 Σ sin
    slopes = np.eye(3) - 14 * np.einsum("...k,ki,kj->...ij", np.sin(phases), waves, waves)
    warped = map_coordinates(brain, np.moveaxis(y, -1, 0), order=1) * np.linalg.det(slopes)

    source, target = (hf.Sampled(values, affine=image.affine) for values in (warped, brain))
    plan, held = hf.transport(source, target), warped > 0
    start, end = (each[held] @ image.affine[:3, :3].T + image.affine[:3, 3] for each in (x, y))
    errors = np.linalg.norm(plan.map(start) - end, axis=1)
    assert np.average(errors, weights=warped[held]) < 0.2  # millimetres
    assert plan.mismatch < 0.02


MONITORS = {
    "layer": lambda x, y, z: 1 + 20 * np.exp(-(((z - 0.5 - 0.6 * (x - 0.5)) / 0.05) ** 2)),
    "peak": lambda x, y, z: 1 + 200 * np.exp(-((x - 0.8) ** 2 + (y - 0.3) ** 2 + z * z) / 0.01),
    "gentle": lambda x, y, z: 2 + np.sin(3 * x + 2 * y - z),
}


@pytest.mark.parametrize("monitor", MONITORS.values(), ids=MONITORS)
@pytest.mark.parametrize("way", ["target_density", "source_density"])
def test_a_moved_mesh_folds_no_cell_and_keeps_its_faces(monitor, way):
    box, count = hf.Box((0, 0, -0.2), (1, 1.3, 0.9)), 31
    axes = np.linspace(*box.bounds, count + 1).T
    grid = at(*np.meshgrid(*axes, indexing="ij"))
    moved = hf.transport(box, box, n=20, **{way: monitor}).map(grid)
    for axis, end in product(range(3), (0, -1)):
        assert np.abs(np.take(moved - grid, end, axis)[..., axis]).max() < 1e-13
    u, v, w = (np.diff(moved, axis=axis) for axis in range(3))
    for i, j, k in product((slice(None, -1), slice(1, None)), repeat=3):
        assert np.linalg.det(at(u[:, j, k], v[i, :, k], w[i, j])).min() > 0


def test_the_count_of_steps_hardly_grows():
    first, last, *_ = SMOOTH["turned"]
    assert max(hf.transport(CUBE, CUBE, first, last, n=n).iterations for n in (16, 32, 64)) <= 6


def test_what_the_grid_cannot_follow_is_warned_of():
    def speck(x, y, z):
        return np.exp(-((x - 0.53) ** 2 + (y - 0.53) ** 2 + (z - 0.53) ** 2) / 2e-4)

    with pytest.warns(hf.AccuracyWarning) as caught:
        hf.transport(CUBE, CUBE, speck, n=16)
    messages = " ".join(str(warning.message) for warning in caught)
    assert "source_density is hardly a cell wide" in messages and "misplaces" in messages


@pytest.mark.parametrize("case", SMOOTH.values(), ids=SMOOTH)
def test_a_plan_knows_its_error(case):
    first, last, x, y, _ = case
    plan = hf.transport(CUBE, CUBE, first, last, n=32)
    assert 0.5 <= plan.error / mean_error(plan.map(x), y) <= 4


@pytest.mark.parametrize("options", [{"method": "conservative"}, {}, {"order": 4}])
def test_a_plan_between_walls_knows_its_error(options):
    problem, x = Separable(), np.random.default_rng(0).random((20_000, 3))
    plan = problem.solve(24, **options)
    errors = np.linalg.norm(plan.map(x) - problem.map(x), axis=1)
    assert 0.5 <= plan.error / np.average(errors, weights=problem.source_density(*x.T)) <= 4
