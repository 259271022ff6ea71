import numpy as np
import pytest

from hessframe.boundaries import Dirichlet, Neumann, Robin
from hessframe.domains import Ball, Box
from hessframe.equations import Poisson
from hessframe.errors import InputError
from hessframe.gallery import Exponential, rotated
from hessframe.gallery.example import Example
from hessframe.io import load
from hessframe.study import ConvergenceStudy, convergence_study

SMOOTH = Exponential(rotated(1, 2, 4))
BALL = Ball(radius=0.5)
EQUATION = Poisson(lambda *x: -np.trace(SMOOTH.hessian(*x), axis1=1, axis2=2))


def power_law(order, exact):
    n = np.array([10, 11, 30, 37])
    errors = 7.0 * n**-order
    errors = errors if exact else np.abs(np.diff(errors, prepend=np.nan))
    return ConvergenceStudy(n, 1e6 / n, errors, np.ones(4), exact, None)


@pytest.mark.parametrize("exact", [True, False])
@pytest.mark.parametrize("order", [-0.5, 0.5, 2.0])
def test_a_power_law_gives_its_order_on_uneven_grids(order, exact):
    study = power_law(order, exact)
    assert study.order == pytest.approx(order, abs=1e-3)
    expected = [np.nan, order if exact else np.nan, order, order]
    assert np.allclose(study.orders, expected, atol=1e-3, equal_nan=True)
    assert f"fitted order {order:.2f}" in repr(study) and "<td>37</td>" in study._repr_html_()


def test_poisson_is_of_second_order_with_or_without_its_solution():
    problem = EQUATION, BALL, Dirichlet(SMOOTH)
    known = convergence_study(*problem, n=[32, 12, 20], exact=SMOOTH)
    unknown = convergence_study(*problem, n=np.array([12, 20, 32]))
    assert known.n.tolist() == [12, 20, 32] and known.finest.n == 32
    assert known.order == pytest.approx(2, abs=0.2) and unknown.order == pytest.approx(2, abs=0.3)
    assert np.allclose(unknown.errors[1:], -np.diff(known.errors), rtol=0.2)


def test_a_constant_counts_only_where_the_problem_fixes_it():
    def lifted(*x):
        return SMOOTH(*x) + 5

    flux = Neumann(lambda *x: 2 * np.sum(SMOOTH.gradient(*x) * np.column_stack(x), axis=1))
    free = convergence_study(EQUATION, BALL, flux, n=(12, 16), exact=lifted)
    fixed = convergence_study(EQUATION, BALL, Dirichlet(SMOOTH), n=(12, 16), exact=lifted)
    assert (free.errors < 0.02).all() and np.allclose(fixed.errors, 5, atol=0.01)


def bowl(x, y):
    return x * x + y * y


@pytest.mark.parametrize(
    "boundary, options, error",
    [
        (Dirichlet(1), {"eigenvalue": "shift", "anchor": (0, 0)}, 5),
        (Robin(1, 3), {"eigenvalue": "shift", "anchor": (0, 0)}, 5),
        (Robin(1e-3, 2.001), {}, 5),  # holds the constant weakly, but does hold it
        (Neumann(2), {"anchor": (0.5, 0)}, 0),
    ],
)
def test_an_anchor_does_not_free_the_constant(boundary, options, error, tmp_path):
    problem, lifted = (Poisson(-4), Ball((0, 0), 1), boundary), lambda x, y: bowl(x, y) + 5
    study = convergence_study(*problem, n=(8, 12), exact=lifted, **options)
    assert np.allclose(study.errors, error, atol=0.02)
    study.finest.save(tmp_path / "u.zarr")
    for u in (study.finest, load(tmp_path / "u.zarr")):
        assert Example("", *problem, lifted).error(u) == pytest.approx(error, abs=0.02)


def test_a_box_that_wraps_on_all_axes_needs_no_boundary():
    def wave(x, y):
        return np.sin(x) * np.cos(y)

    equation, box = Poisson(lambda x, y: 2 * wave(x, y)), Box((0, 0), (2 * np.pi,) * 2, "xy")
    study = convergence_study(equation, box, n=(16, 32), exact=lambda x, y: wave(x, y) + 5)
    assert study.order == pytest.approx(2, abs=0.2)
    with pytest.raises(InputError, match=r"^boundary must"):
        convergence_study(EQUATION, BALL, n=(8, 12), exact=0)


def test_no_error_has_no_order():
    study = convergence_study(Poisson(0), BALL, Dirichlet(0), n=(8, 12), exact=0)
    assert np.isnan(study.order) and "0.00e+00" in repr(study)


@pytest.mark.parametrize("n", [16, "16", (16, 24), (16, 16, 24), (8, 12.5, 16), (0, 8, 16)])
def test_bad_sizes_are_refused(n):
    with pytest.raises(InputError, match=r"^n must"):
        convergence_study(EQUATION, BALL, Dirichlet(0), n=n)


@pytest.mark.parametrize("exact", [True, False])
def test_the_plot_shows_the_errors_and_their_law(exact):
    study = power_law(2.0, exact)
    ax = pytest.importorskip("matplotlib.figure").Figure().subplots()
    assert study.plot(ax, label="mine") is ax
    for line in ax.lines:
        assert np.allclose(line.get_ydata(), study.errors, rtol=1e-3, equal_nan=True)
    assert len(ax.lines) == 2 and ax.get_legend().texts[0].get_text() == "mine, order 2.00"
