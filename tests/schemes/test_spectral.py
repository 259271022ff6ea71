import numpy as np
import pytest

import hessframe as hf
from hessframe.gallery import SMOOTH, rotated, rotation
from hessframe.problem import Problem
from hessframe.sampling.data import DiscreteProblem
from hessframe.schemes.spectral.adaptive import AdaptiveScheme
from hessframe.schemes.spectral.fixed_candidates import offer_fixed_candidates
from hessframe.schemes.spectral.monotone import MonotoneScheme
from hessframe.schemes.spectral.ranking import best_frames
from hessframe.stencils.differences import BATCH
from hessframe.system import Progress

ELLIPSOID = hf.Ellipsoid((0.1, 0, 0.05), (0.5, 0.4, 0.3), rotation())
DENTED = hf.Ball(radius=0.5) - hf.Ball((0.2, 0.1, 0.3), 0.25)
WIDTH = 4
# Each frame's score, which the best frame makes least.
SCORES = {
    "monge-ampere": (
        hf.MongeAmpere(1),
        lambda d: np.maximum(d, 0).prod(0) + np.minimum(d, 0).sum(0),
    ),
    "lagrangian": (hf.Lagrangian(1), lambda d: np.where(d > 0, np.arctan(d), d).sum(0)),
    "pucci": (hf.Pucci(1, 3, 0), lambda d: -np.maximum(d, 3 * d).sum(0)),
    "envelope": (hf.ConvexEnvelope(9), lambda d: d.min(0)),
}


def rough(x, y, z):
    return SMOOTH(x, y, z) + 0.01 * np.sin(31 * x - 17 * y) * np.cos(23 * z + 5 * x)


def scheme_for(equation, domain, n, adaptive, g=rough):
    problem = Problem(equation, domain, hf.Dirichlet(g))
    kind = AdaptiveScheme if adaptive else MonotoneScheme
    return kind(DiscreteProblem.of(problem, n, WIDTH), hf.load_tables(), WIDTH)


def second_difference(domain, points, step):
    """By the three-point formula on the function itself, with no grid."""
    lengths, slopes = [], []
    for signed in (step, -step):
        length = np.minimum(domain.first_exit(points, np.tile(signed, (len(points), 1))), 1)
        lengths.append(length)
        slopes.append((rough(*(points + length[:, None] * signed).T) - rough(*points.T)) / length)
    return 2 * sum(slopes) / sum(lengths) / (step @ step)


@pytest.mark.parametrize("domain", [ELLIPSOID, DENTED], ids=["ellipsoid", "dented"])
@pytest.mark.parametrize("name", SCORES)
def test_the_search_equals_brute_force(name, domain):
    equation, score = SCORES[name]
    scheme, tables = scheme_for(equation, domain, 11, adaptive=False), hf.load_tables()
    points, h, search = scheme.points, scheme.lattice.h, scheme.search
    d = np.array([second_difference(domain, points, h * v) for v in tables.directions(WIDTH)])
    frames = d[None] if name == "envelope" else d[tables.frame_indices(WIDTH).T]
    values = rough(*points.T)
    batches = np.split(np.arange(len(points)), range(BATCH, len(points), BATCH))
    found = np.vstack([search.best(batch, values, search.spread(values))[1] for batch in batches])
    np.testing.assert_allclose(score(found.T), score(frames).min(axis=0), rtol=1e-7, atol=1e-7)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    "make",
    [
        lambda f: hf.MongeAmpere(lambda *x: 3 - f(*x)),
        lambda f: hf.Pucci(1, 4, lambda *x: -f(*x)),
        lambda f: hf.Linear(rotated(0, 1, 9), f, b=(4, -9, 2)),
        lambda f: hf.ConvexEnvelope(f),
    ],
    ids=["monge-ampere", "pucci", "linear", "envelope"],
)
@pytest.mark.filterwarnings("ignore:the error at")  # the data are rough for n=10
def test_raising_the_data_never_lowers_the_monotone_solution(make, seed):
    waves = np.random.default_rng(seed).normal(0, 9, (4, 3))

    def wave(index, *x):
        return np.sin(waves[index] @ x)

    def solve(rise):
        equation = make(lambda *x: wave(0, *x) + rise * (wave(1, *x) > 0.8))
        boundary = hf.Dirichlet(lambda *x: wave(2, *x) / 5 + rise * (wave(3, *x) > 0.8) / 10)
        return hf.solve(equation, DENTED, boundary, n=10, method="monotone", tol=1e-9).values

    rise = solve(1) - solve(0)
    assert rise.min() > -1e-8
    assert rise.max() > 0.05


def test_the_net_finds_a_crease_that_the_kept_rows_do_not_see():
    def creased(x, y, z):
        return SMOOTH(x, y, z) - 0.1 * np.abs(x + y / 3 - z / 2 - 0.1)

    equation = hf.MongeAmpere(SMOOTH.determinant)
    scheme = scheme_for(equation, hf.Ball(radius=0.5), 28, adaptive=True, g=creased)
    values = creased(*scheme.points.T)
    scheme.linearise(values, 0.0)
    scheme.kept.residual[:] = 0
    assert offer_fixed_candidates(
        scheme.search, values, scheme.level(values, 0.0).value, np.ptp(values)
    )
    x, y, z = scheme.points[scheme.kept.residual > 0].T
    assert len(x) > 50
    assert np.abs(x + y / 3 - z / 2 - 0.1).max() < 28**0.5 * 3**0.5 / 28


def test_no_node_walks_and_no_row_of_the_net_wins_on_a_smooth_solution():
    scheme = scheme_for(hf.MongeAmpere(SMOOTH.determinant), ELLIPSOID, 24, adaptive=True, g=SMOOTH)
    values = SMOOTH(*scheme.points.T)
    scheme.linearise(values, 0.0)
    assert not offer_fixed_candidates(
        scheme.search, values, scheme.level(values, 0.0).value, np.ptp(values)
    )
    assert not scheme.search.walking.any()


@pytest.mark.parametrize("domain", [ELLIPSOID, DENTED], ids=["ellipsoid", "dented"])
@pytest.mark.parametrize("seed", range(3))
def test_rows_from_a_walk_are_monotone_and_never_beat_the_true_solution(seed, domain):
    random = np.random.default_rng(seed)
    matrix = rotation(random.normal(size=3)) * 10 ** random.uniform(-2, 0, 3)
    matrix = matrix @ matrix.T

    def quadratic(*x):
        return np.einsum("im,ij,jm->m", x, matrix, x) / 2

    scheme = scheme_for(hf.MongeAmpere(np.linalg.det(matrix)), domain, 14, True, g=quadratic)
    values = quadratic(*scheme.points.T)
    for steps in range(5):
        scheme.linearise(values + 1e-3 * random.normal(size=len(values)), 0.0, Progress(steps))
    rows, residual = scheme.kept.rows, scheme.linearise(values, 0.0).residual
    assert scheme.search.walking.mean() > 0.5
    assert rows.weights.min() >= 0
    assert (rows.weights.sum(axis=1) <= rows.diagonal * (1 + 1e-12)).all()
    assert residual.max() < 1e-11


@pytest.mark.parametrize("product", [False, True])
@pytest.mark.parametrize("gap", range(3))
def test_a_frame_with_a_blocked_arm_never_wins(gap, product):
    terms = np.array([[1.0], [1.0], [1.0], [-5.0], [-5.0], [-5.0]])
    terms[3 + gap] = np.nan
    assert best_frames(terms, np.arange(6, dtype=np.int32).reshape(2, 3), product)[0] == [0]


@pytest.mark.parametrize("sense", [1, -1])
def test_rows_chosen_at_a_wild_iterate_never_beat_the_true_solution(sense):
    spectrum = sense * np.array([-1.0, -2.0, -9.0])

    def phi(t):
        return -sense * np.exp(-sense * t)

    def quadratic(*x):
        return np.einsum("im,ij,jm->m", x, rotated(*spectrum), x) / 2

    equation = hf.Spectral(phi, np.positive, phi(spectrum).sum())
    scheme = scheme_for(equation, ELLIPSOID, 12, adaptive=True, g=quadratic)
    values = quadratic(*scheme.points.T)
    scheme.linearise(values + 0.01 * np.random.default_rng(0).normal(size=len(values)), 0.0)
    assert (sense * scheme.linearise(values, 0.0).residual).max() < 1e-9
