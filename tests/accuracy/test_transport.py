from itertools import product

import numpy as np
import pytest

import hessframe as hf
from hessframe.gallery import Warped, rotated, rotation
from hessframe.gallery.separable import CUBE, Separable

CORNERS = np.array(list(product((0.0, 1.0), repeat=3)))


def bump(centre, contrast=100):
    return lambda *x: (
        1 + (contrast - 1) * np.exp(-((np.array(x).T - centre) ** 2).sum(axis=-1) / 0.04)
    )


def inclusion(x, y, z):
    return np.where((x - 0.4) ** 2 + (y - 0.55) ** 2 + (z - 0.5) ** 2 < 0.06, 100.0, 1)


def noisy(centre, seed):
    clean = 20 + 2 * bump(centre)(*np.indices((32,) * 3) / 31)
    volume = np.clip(clean + np.random.default_rng(seed).normal(0, 12, clean.shape), 1, 255)
    return hf.Sampled(volume.astype(np.uint8), (0, 0, 0), (1, 1, 1), cell_centered=True)


def map_error(solution, exact, points):
    return np.linalg.norm(solution.map(points) - exact(points), axis=1).max()


def test_separable_densities_within_one_percent_and_to_second_order(order):
    problem, grids, potentials, maps = Separable(), (20, 28, 40), [], []
    for n in grids:
        solution = problem.solve(n)
        potentials.append(np.ptp(solution.values - problem.potential(solution.points)))
        maps.append(map_error(solution, problem.map, np.vstack([solution.points, CORNERS])))
    assert maps[-1] < 0.01
    assert solution.cost == pytest.approx(problem.cost(), rel=0.01)
    assert order(grids, potentials) >= 1.7
    assert order(grids, maps) >= 1.5


def test_a_ball_goes_onto_an_ellipsoid_by_the_symmetric_matrix():
    axes, centre = np.array([0.6, 1.1, 2.0]), np.array([0.3, -0.1, 0.2])
    solution = hf.transport(hf.Ball(), hf.Ellipsoid(centre, axes, rotation()), n=16)
    assert map_error(solution, lambda x: centre + x @ rotated(*axes), solution.points) < 1e-5
    assert solution.cost == pytest.approx(centre @ centre + ((axes - 1) ** 2).sum() / 5, rel=0.01)


def test_a_curved_map_onto_an_ellipsoid_converges(order):
    u, grids = Warped(), (16, 32)
    errors = []
    for n in grids:
        solution = hf.transport(hf.Ball(), u.target, lambda *x: np.linalg.det(u.hessian(*x)), n=n)
        errors.append(map_error(solution, lambda x: u.gradient(*x.T), solution.points))
    assert order(grids, errors) >= 1.5


HARD = {
    "contrast in the source": (CUBE, CUBE, bump((0.3, 0.4, 0.6)), 1),
    "contrast in the target": (CUBE, CUBE, 1, bump((0.6, 0.4, 0.5))),
    "oblique jump": (CUBE, CUBE, lambda x, y, z: np.where(x + y / 2 > 0.8, 100.0, 1), 1),
    "box onto ball": (CUBE, hf.Ball((2, 0, 1), 0.7), 1, 1),
    "non-convex source": (CUBE - hf.Box((0.5, 0.5, -1), (2, 2, 2)), hf.Ball(), 1, 1),
    "noisy volumes": (CUBE, CUBE, noisy((0.3, 0.4, 0.5), 0), noisy((0.65, 0.6, 0.5), 1)),
}


@pytest.mark.parametrize("case", HARD.values(), ids=HARD)
def test_hard_cases_move_the_mass_and_invert_no_cell(case):
    solution = hf.transport(*case, n=24)
    assert solution.mismatch < 0.06
    grid = np.moveaxis(np.indices((25,) * 3), 0, -1) / 24
    moved = solution.map(grid)
    moved[~case[0].contains(grid.reshape(-1, 3)).reshape(grid.shape[:3])] = np.nan
    edges = np.stack([np.diff(moved, axis=axis)[:24, :24, :24] for axis in range(3)], axis=-1)
    volumes = np.linalg.det(edges[np.isfinite(edges).all(axis=(3, 4))])
    assert len(volumes) > 5000
    assert volumes.min() > 0


def test_a_source_that_vanishes_on_a_slab_leaves_the_slab_flat():
    solution = hf.transport(
        CUBE, CUBE, lambda x, y, z: np.abs(x - 0.5) > 0.25, n=32, method="adaptive"
    )

    def exact(points):
        x = points[:, 0]
        return np.column_stack([np.minimum(2 * x, 0.5) + np.maximum(2 * x - 1.5, 0), points[:, 1:]])

    assert map_error(solution, exact, solution.points) < 0.04
    assert solution.cost == pytest.approx(1 / 48, rel=0.1)


def test_the_mismatch_tells_a_coarse_map_from_a_fine_one():
    with pytest.warns(hf.AccuracyWarning, match="misplaces") as caught:
        coarse, fine = (
            hf.transport(*HARD["contrast in the target"], n=n, method="adaptive").mismatch
            for n in (8, 24)
        )
    assert coarse > 3 * fine
    assert len(caught) == 1


def test_rows_do_not_creep_on_where_the_source_vanishes():
    torus = hf.Torus(major=0.35, minor=0.15, axis=(0.2, 0.3, 1))
    assert hf.transport(torus, hf.Ball(), n=24, max_iterations=40).mismatch < 0.03


def test_a_hundredfold_jump_in_the_target_converges_to_the_cost_of_the_reverse_map():
    reverse = hf.transport(CUBE, CUBE, inclusion, n=40).cost
    coarse, fine = (
        abs(hf.transport(CUBE, CUBE, 1, inclusion, n=n).cost - reverse) for n in (12, 24)
    )
    assert fine < 0.6 * coarse
