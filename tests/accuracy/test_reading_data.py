"""How rough sources are read: the monotone method's fixed rule, and the adaptive method's."""

import numpy as np
import pytest
from scipy.stats import special_ortho_group

import hessframe as hf

pytestmark = pytest.mark.filterwarnings("ignore:the error at", "ignore:coarser grids")

SEEDS = range(4)


class Draw:
    """A domain, a thin sheet, a tall spot and a wave. Odd seeds are in space."""

    def __init__(self, seed):
        self.random = random = np.random.default_rng([seed, 77])
        self.d = d = 2 + seed % 2
        self.axes = special_ortho_group.rvs(d, random_state=random)
        self.n = int(random.integers(20, 50) if d == 2 else random.integers(9, 14))
        self.domain = hf.Ellipsoid(np.zeros(d), random.uniform(0.8, 1, d), self.axes)
        self.centre = random.uniform(-0.25, 0.25, (d, 1))

    def sheet(self, *x):
        return 1.0 * (np.abs(self.axes[0] @ x - 0.1) < 0.4 / self.n)

    def spot(self, *x):
        return 1500.0 * (np.linalg.norm(x - self.centre, axis=0) < 1.3 / self.n)

    def wave(self, *x):
        return 1 + np.sin(3 * self.axes[1] @ x)

    def linear(self, f):
        def matrix(*x):
            return (1 + self.wave(*x))[:, None, None] * (
                np.eye(self.d) + np.outer(*self.axes[[0, 0]])
            )

        return hf.Linear(matrix, f, self.axes[1], self.sheet)

    def solve(self, equation, g=0, method="monotone"):
        boundary = hf.Dirichlet(g)
        return hf.solve(equation, self.domain, boundary, n=self.n, method=method, tol=1e-11).values


EQUATIONS = {  # with the sign of u's change as f rises
    "poisson": (lambda at, f: hf.Poisson(f), 1),
    "linear": (Draw.linear, 1),
    "bellman": (lambda at, f: hf.Bellman([at.linear(f), hf.Linear(np.eye(at.d), f)]), 1),
    "pucci": (lambda at, f: hf.Pucci(1, 5, f), -1),
    "monge-ampere": (lambda at, f: hf.MongeAmpere(f), -1),
}


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("name", ["poisson", "linear"])
def test_the_monotone_method_is_linear_in_any_data(name, seed):
    at, make = Draw(seed), EQUATIONS[name][0]
    parts = [
        at.solve(make(at, f), g) for f, g in ((at.sheet, 0), (at.spot, at.sheet), (1, at.wave))
    ]
    whole = at.solve(
        make(at, lambda *x: 3 * at.sheet(*x) - at.spot(*x) + 1),
        lambda *x: at.wave(*x) - at.sheet(*x),
    )
    assert np.abs(whole - np.dot([3, -1, 1], parts)).max() < 1e-9 * np.abs(whole).max()


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("name", EQUATIONS)
def test_raising_f_moves_the_monotone_answer_one_way(name, seed):
    at, (make, sign) = Draw(seed), EQUATIONS[name]
    low = at.solve(make(at, lambda *x: 0.1 + at.sheet(*x)))
    for more in (at.spot, lambda *x: 1 - at.sheet(*x)):
        high = at.solve(make(at, lambda *x, more=more: 0.1 + at.sheet(*x) + more(*x)))
        assert (sign * (high - low)).min() > -1e-10


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("method", ["adaptive", "monotone"])
def test_a_quadratic_is_exact_however_the_coefficients_jump(method, seed):
    at = Draw(seed)

    def exact(*x):
        return np.sum(np.square(x), axis=0) + (at.axes[0] @ x) ** 2 + x[0]

    def f(*x):
        slopes = 2 * np.array(x) + 2 * np.outer(at.axes[0], at.axes[0] @ x) + np.eye(at.d)[:, :1]
        bend = (1 + at.wave(*x)) * (2 * at.d + 6)
        return -bend - at.axes[1] @ slopes + at.sheet(*x) * exact(*x)

    u = hf.solve(at.linear(f), at.domain, hf.Dirichlet(exact), n=at.n, method=method, tol=1e-10)
    assert np.abs(u.values - exact(*u.points.T)).max() < 1e-9


@pytest.mark.parametrize("seed", SEEDS)
def test_a_tall_source_does_not_hide_a_thin_one_from_the_adaptive_method(seed):
    at = Draw(seed)
    thin, tall, both = (
        at.solve(hf.Poisson(f), method="adaptive")
        for f in (at.sheet, at.spot, lambda *x: at.sheet(*x) + at.spot(*x))
    )
    assert np.abs(both - tall - thin).max() < 0.1 * thin.max()


def test_the_answer_is_continuous_as_a_jump_grows_out_of_a_slope():
    solver = hf.Solver(hf.Ball((0, 0), 1), hf.Dirichlet(0), n=24, tol=1e-10)
    jumps, found = np.linspace(0.3, 3, 55), []
    for jump in jumps:
        u = solver.solve(hf.Poisson(lambda x, y, jump=jump: x + jump * (x > 0.002)))
        found.append(u(0, 0))
    # From the nodes' reading of the jump to its mean, u changes by about a tenth of itself.
    assert np.abs(np.diff(found / jumps)).max() < 0.02 * found[-1] / jumps[-1]


@pytest.mark.parametrize("centre", [(0.5, 0.5), (0.513, 0.471)])
def test_monge_ampere_converges_to_the_cone_of_a_point_mass(centre):
    def radius(x, y):
        return np.hypot(x - centre[0], y - centre[1])

    errors = []
    for n in (32, 128):
        equation = hf.MongeAmpere(lambda x, y, n=n: 4.0 * n * n * (radius(x, y) < 0.5 / n))
        u = hf.solve(equation, hf.Box((0, 0), (1, 1)), hf.Dirichlet(radius), n=n)
        errors.append(np.abs(u.values - radius(*u.points.T)).max())
    assert errors[1] < 0.7 * errors[0] and 0.3 < u.error / errors[1] < 4
