"""Every family in the plane and on periodic boxes, against exact solutions."""

import numpy as np
import pytest

import hessframe as hf
from hessframe.gallery.waves import Waves, families

pytestmark = pytest.mark.filterwarnings("ignore:the error at", "ignore:coarser grids")

M = np.array([[2, 0.8, 0.3], [0.8, 1.3, -0.2], [0.3, -0.2, 1.6]])
LOWER, PERIODS = np.array([-0.3, 0.1, 0]), np.array([1, 0.77, 0.9])  # no one h divides them
PLANE = Waves(M[:2, :2], np.array([[3.0, 2], [-1, 4]]))
TORUS = Waves(M[:2, :2], 2 * np.pi * np.array([[1, 1], [1, -2]]) / PERIODS[:2])
SPACE = Waves(M, 2 * np.pi * np.array([[1, 1, 0], [0, -1, 1]]) / PERIODS)
ELLIPSE = hf.Ellipsoid((0.1, 0), (0.6, 0.4), [[0.8, -0.6], [0.6, 0.8]])
ELL = hf.Polygon([(0, 0), (1, 0.1), (0.9, 0.5), (0.5, 0.45), (0.4, 0.9), (-0.05, 0.8)])
NAMES = list(families(PLANE))


def box(periodic, d=2):
    return hf.Box(LOWER[:d], (LOWER + PERIODS)[:d], periodic)


def robin(u, domain, alpha):
    def g(*x):
        return (u.gradient(*x) * domain.normal(np.column_stack(x))).sum(axis=1) + alpha * u(*x)

    return hf.Robin(alpha, g)


PORES, PIPES = (
    box("xy") - hf.Ball((-0.25, 0.15), 0.2),
    box("xyz", 3) - hf.Cylinder((0.65, 0.4, 0), 0.2),
)
MIXED = hf.Mixed([(lambda x, y: x + y > 0.07, hf.Dirichlet(PLANE))], robin(PLANE, ELLIPSE, 0))
CASES = {
    "ellipse": (PLANE, ELLIPSE, hf.Dirichlet(PLANE)),
    "polygon": (PLANE, ELL, hf.Dirichlet(PLANE)),
    "robin": (PLANE, ELLIPSE, robin(PLANE, ELLIPSE, 1)),
    "mixed": (PLANE, ELLIPSE, MIXED),
    "torus": (TORUS, box("xy"), None),
    "channel": (TORUS, box("x"), hf.Dirichlet(TORUS)),
    "insulated channel": (TORUS, box("y"), robin(TORUS, box("y"), 0)),
    "pores": (TORUS, PORES, robin(TORUS, PORES, 1)),
    "3-torus": (SPACE, box("xyz", 3), None),
    "slab": (SPACE, box("xz", 3), robin(SPACE, box("xz", 3), 0)),
    "pipes": (SPACE, PIPES, hf.Dirichlet(SPACE)),
}


def solved(case, name, n, **options):
    exact, domain, boundary = CASES[case]
    background = None if exact is PLANE else exact.matrix
    u = hf.solve(families(exact)[name], domain, boundary, n=n, background=background, **options)
    misses = u.values - exact(*u.points.T)
    return u, np.abs(misses).max() if u.c is None else np.ptp(misses) / 2


GRIDS = dict.fromkeys(["ellipse", "polygon", "robin", "torus", "channel"], (32, 96))
GRIDS["3-torus"] = (24, 44)
# The estimate of "directional" is 7.7, 8.7, 5.0, 4.5, 8.8 and 10.1 times its error.
OVERESTIMATES = dict(zip(GRIDS, (9.5, 10.5, 6, 5.5, 10.5, 12), strict=True))


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("case", GRIDS)
def test_each_family_has_the_second_order(case, name, order):
    grids = GRIDS[case]
    (_, coarse), (u, fine) = (solved(case, name, n) for n in grids)
    assert order(grids, [coarse, fine]) >= 1.8
    assert 0.5 * fine < u.error < (OVERESTIMATES[case] if name == "directional" else 4) * fine


@pytest.mark.xfail(strict=False, raises=AssertionError, reason="it is 4.5 to 10 times the error")
@pytest.mark.parametrize("case", GRIDS)
def test_the_estimate_of_directional_is_as_close_as_the_others(case):
    u, error = solved(case, "directional", GRIDS[case][1])
    assert u.error < 4 * error


@pytest.mark.parametrize("name", ["poisson", "monge-ampere", "linear"])
@pytest.mark.parametrize("case", ["mixed", "insulated channel", "pores", "slab", "pipes"])
def test_other_conditions_have_it_too(case, name):
    for n in (16, 27) if CASES[case][0] is SPACE else (32, 70, 150):
        assert solved(case, name, n)[1] < (0.1 if CASES[case][0] is SPACE else 0.9) / n**2


# Among the pipes, n⁴ times the error of these rises from 1.2 at n=18 to about 2 at n=44 and 48.
LATE = ("monge-ampere", "gradient")


@pytest.mark.parametrize("name", ["poisson", "monge-ampere", "gradient", "pucci", "linear"])
@pytest.mark.parametrize("case", ["ellipse", "robin", "torus", "pores", "3-torus", "pipes"])
def test_the_fourth_order(case, name, order):
    def found(*grids):
        return order(grids, [solved(case, name, n, order=4)[1] for n in grids])

    grids = (18, 44) if CASES[case][0] is SPACE else (32, 80)
    if case == "pipes" and name in LATE:
        assert found(*grids) >= 3.3  # it is 3.40 and 3.43
        grids = (32, 48)
    assert found(*grids) >= 3.5


@pytest.mark.xfail(strict=False, raises=AssertionError, reason="the order from n=18 is 3.4")
@pytest.mark.parametrize("name", LATE)
def test_the_fourth_order_among_the_pipes_begins_as_early(name, order):
    assert order((18, 44), [solved("pipes", name, n, order=4)[1] for n in (18, 44)]) >= 3.5


@pytest.mark.parametrize("name", ["monge-ampere", "pucci", "bellman", "directional-function"])
@pytest.mark.parametrize("case", ["ellipse", "robin", "torus"])
def test_the_monotone_method_converges(case, name):
    coarse, fine = (solved(case, name, n, method="monotone")[1] for n in (20, 80))
    assert fine < 0.6 * coarse


@pytest.mark.parametrize("case", CASES)
def test_evaluation_holds_everywhere_and_wraps(case):
    exact, domain, _ = CASES[case]
    u, error = solved(case, "monge-ampere", 24 if exact is SPACE else 64)
    lower, upper = domain.bounds
    x = np.random.default_rng(0).uniform(2 * lower - upper, 2 * upper - lower, (4000, len(lower)))
    inside = domain.contains(x)
    assert np.array_equal(np.isnan(u(x)), ~inside) and inside.sum() > 200
    x = x[inside]
    assert np.ptp(u(x) - exact(*x.T)) < 3 * error and np.array_equal(u(x), u(*x.T))
    assert np.abs(u.gradient(x) - exact.gradient(*x.T)).max() < 6 * u.h**2
    assert np.abs(u.hessian(x) - exact.hessian(*x.T)).mean() < 20 * u.h**2
    values, axes = u.to_grid()
    misses = values.ravel() - exact(*(a.ravel() for a in np.meshgrid(*axes, indexing="ij")))
    assert values.ndim == len(lower) and np.nanmax(misses) - np.nanmin(misses) < 3 * error


def radius(x, y):
    return np.hypot(x - 0.03, y + 0.02)


DISC, SQUARE = hf.Ball((0, 0), 0.5), hf.Box((-0.5, -0.5), (0.5, 0.5))
SINGULAR = {
    "kink": (hf.MongeAmpere(0), DISC, lambda x, y: abs(0.8 * x + 0.53 * y - 0.05)),
    "cone": (hf.ConvexEnvelope(lambda *x: np.minimum(2 * np.hypot(*x), 0.5)), DISC, np.hypot),
    "flat": (
        hf.MongeAmpere(lambda *x: np.maximum(1 - 0.2 / radius(*x), 0)),
        SQUARE,
        lambda *x: np.maximum(radius(*x) - 0.2, 0) ** 2 / 2,
    ),
}


@pytest.mark.parametrize("equation, domain, exact", SINGULAR.values(), ids=SINGULAR)
def test_singular_solutions_converge(equation, domain, exact):
    for n in (32, 256):
        u = hf.solve(equation, domain, hf.Dirichlet(exact), n=n)
        assert np.abs(u.values - exact(*u.points.T)).max() < 1.5 / n**2


@pytest.mark.parametrize("method", ["adaptive", "monotone"])
def test_the_default_background_is_the_identity_where_u_is_convex(method):
    def f(x, y):
        return 1 + 0.9 * np.sin(2 * np.pi * x)

    cell, x = hf.Box((0, 0), (1, 0.3), "xy"), np.linspace(-2, 2, 50)
    slopes = -0.9 * np.cos(2 * np.pi * x) / (2 * np.pi)
    for equation, bend in ((hf.MongeAmpere(f), 1), (hf.Poisson(lambda *x: 1 - f(*x)), 0)):
        u = hf.solve(equation, cell, n=64, method=method)
        wanted = np.column_stack([bend * x + slopes, bend * x])
        assert np.abs(u.gradient(np.column_stack([x, x])) - wanted).max() < 1e-3
        assert u.c == pytest.approx(bend, abs=1e-4 if method == "adaptive" else 5e-3)
    assert np.ptp(
        hf.solve(hf.MongeAmpere(4), cell, n=16, background=2).hessian([x[:2], x[2:4]])
    ) == pytest.approx(2)


def test_a_periodic_envelope():
    def g(x, y):
        return (x * x + y * y) / 2 + 0.1 * np.cos(2 * np.pi * x)

    u, x = (
        hf.solve(hf.ConvexEnvelope(g), hf.Box((0, 0), (1, 1), "xy"), n=48),
        np.linspace(-1, 2, 3001),
    )
    from scipy.spatial import ConvexHull

    corners = np.sort(ConvexHull(np.column_stack([x, g(x, 0)])).vertices)
    corners = corners[np.abs(x[corners] - 0.5) < 1.3]
    px, py = u.points.T
    assert np.abs(u.values - py**2 / 2 - np.interp(px, x[corners], g(x[corners], 0))).max() < 1e-3


def test_data_that_jump_across_the_seam_are_solved_as_given():
    for n in (20, 41):
        u = hf.solve(hf.Poisson(lambda x, y: x - 0.5), hf.Box((0, 0), (1, 1), "xy"), n=n)
        s = u.points[:, 0] - 0.5
        assert np.ptp(u.values - (s / 24 - s**3 / 6)) < 0.1 / n**2 and abs(u.c) < 1e-6


@pytest.mark.parametrize("n", [25, 40])
@pytest.mark.parametrize("periodic", ["", "x"])
def test_small_sources_and_patches_keep_their_totals(n, periodic):
    def heater(x, y):
        return 500.0 * ((abs(abs(x - 0.5) - 0.45) < 0.05) & (abs(y - 0.71) < 0.005))

    def patch(x, y):
        return (y > 0.999) & (abs(x - 0.011) < 0.01)

    square, cold = hf.Box((0, 0), (1, 1), periodic), (lambda x, y: y < 1e-9, hf.Dirichlet(0))
    pixels = np.zeros((200, 200))
    pixels[0, 150] = 200**2
    for source, parts in (
        (heater, []),
        (hf.Sampled(pixels, (0, 0), (1, 1), cell_centered=True), []),
        (0, [(patch, hf.Neumann(50))]),
    ):
        u = hf.solve(hf.Poisson(source), square, hf.Mixed([cold, *parts], hf.Neumann(0)), n=n)
        assert 4 * u(np.arange(0.01, 1, 0.02), 0.25).mean() == pytest.approx(1, abs=0.04)


def test_integrals_and_fluxes():
    for domain, size in ((ELLIPSE, np.pi * 0.24), (PORES, 0.77 - np.pi * 0.04), (ELL, 0.6)):
        for boundary in (hf.Dirichlet(0), hf.Robin(3, 0)):
            u = hf.solve(hf.Poisson(1), domain, boundary, n=48)
            assert u.integral(1) == pytest.approx(size, rel=1e-3)
            assert -u.flux() == pytest.approx(size, rel=0.01)
