"""Bad input gives an `InputError` that names it, and no solve is begun first."""

import re

import numpy as np
import pytest

import hessframe as hf
from hessframe.driver import budget
from hessframe.driver.continuation import Continuation
from hessframe.gallery import EXAMPLES
from hessframe.grid.grid import Grid

BALL, ZERO, POISSON, EYE = hf.Ball(), hf.Dirichlet(0), hf.Poisson(1), np.eye(3)
PAIR = hf.Ball((-1, 0, 0), 0.7) | hf.Ball((1, 0, 0), 0.7)
POINT = r" at \([-\d.e]+, [-\d.e]+, [-\d.e]+\)"

PLACES = {
    "f": lambda bad: {"equation": hf.MongeAmpere(bad)},
    "kappa": lambda bad: {"equation": hf.GaussCurvature(bad)},
    "c": lambda bad: {"equation": hf.Linear(EYE, 1, c=bad)},
    "b": lambda bad: {"equation": hf.Linear(EYE, 1, b=(0, bad, 0))},
    "A": lambda bad: {"equation": hf.Linear([[bad, 0, 0], [0, 1, 0], [0, 0, 1]], 1)},
    "lower": lambda bad: {"equation": hf.Obstacle(POISSON, lower=bad)},
    "upper": lambda bad: {"equation": hf.Obstacle(POISSON, upper=bad)},
    "g": lambda bad: {"boundary": hf.Dirichlet(bad)},
    "alpha": lambda bad: {"boundary": hf.Robin(bad, 0)},
    "initial": lambda bad: {"initial": bad},
}
FAULTS = {
    "nan": (lambda x, y, z: np.sqrt(x), "must be finite.*" + POINT),
    "masked": (lambda x, y, z: np.ma.sqrt(x), "must be finite.*" + POINT),
    "complex": (lambda x, y, z: x + 1j, "must be real"),
    "column": (lambda x, y, z: x[:, None], "must return shape"),
    "nothing": (lambda x, y, z: None, "must hold real numbers"),
    "one argument": (lambda points: 1, "must be a function of 3"),
    "scalar code": (lambda x, y, z: 1 if x > 0 else 2, "must be a function of 3"),
    "binary ufunc": (np.hypot, "must be a function of 3.*hypot takes 2"),
}


def solve(equation=POISSON, domain=BALL, boundary=ZERO, n=16, **options):
    return hf.solve(equation, domain, boundary, n=n, **options)


@pytest.fixture
def no_grid(monkeypatch):
    monkeypatch.setattr(Grid, "__init__", lambda *_: pytest.fail("a grid was built"))


@pytest.fixture
def no_scheme(monkeypatch):
    monkeypatch.setattr(Continuation, "method", lambda *_: pytest.fail("a scheme was built"))


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize("name", PLACES)
def test_bad_data_is_named_before_a_grid_is_built(name, fault, no_grid):
    bad, message = FAULTS[fault]
    with pytest.raises(hf.InputError, match=rf"^{name}(\[\d\])* {message}"):
        solve(**PLACES[name](bad))


@pytest.mark.parametrize("name", ["f", "lower", "initial"])
def test_a_fault_at_one_node_of_the_finest_grid_is_found(name, method):
    def bad(x, y, z):
        return np.where((x == 0.125) & (y == 0) & (z == 0), np.nan, 0)

    with pytest.raises(hf.InputError, match=rf"^{name} must be finite.* at \(0.125, 0, 0\)"):
        solve(**PLACES[name](bad), method=method)


@pytest.mark.parametrize(
    "arguments, message",
    [
        ({"equation": hf.MongeAmpere(lambda x, y, z: x)}, "f must not be negative"),
        ({"equation": hf.MongeAmpere(lambda x, y, z, u: np.exp(-u))}, "f must not fall as u"),
        ({"equation": hf.GaussCurvature(-1)}, "kappa must not be negative"),
        ({"equation": hf.Linear(np.diag([1, 1, -0.01]), 0)}, "A must be positive semi-definite"),
        ({"equation": hf.Linear(np.tri(3), 0)}, "A must be symmetric"),
        ({"equation": hf.Linear(EYE, 0, c=-1)}, "c must not be negative"),
        ({"equation": hf.Bellman([hf.Linear(EYE, 0), hf.Linear(-EYE, 0)])}, r"operators\[1\]: A"),
        ({"equation": hf.Obstacle(POISSON, lambda x, y, z: x, 0.5)}, "lower must not exceed upper"),
        ({"boundary": hf.Robin(lambda x, y, z: z, 0)}, "alpha must not be negative"),
    ],
)
def test_data_that_is_not_elliptic_is_named_with_a_point(arguments, message, method, no_grid):
    with pytest.raises(hf.InputError, match=f"{message}.*{POINT}"):
        solve(**arguments, method=method)


@pytest.mark.parametrize(
    "name, values",
    {
        "equation": [None, hf.Poisson],
        "domain": [(0, 1), ZERO],
        "boundary": [0, np.sin],
        "n": [1, -4, 8.5, "8", None, True, np.nan, np.inf, 10**400],
        "method": ["fast", None, ["adaptive"]],
        "width": [0, 1.5, 99],
        "tol": [0, -1, np.nan, "small"],
        "max_iterations": [-1, 2.5],
        "initial": ["zero", [0, 1], np.zeros(7), np.nan],
        "eigenvalue": ["both", True],
        "anchor": [(0, 0, 0), (5, 0, 0), (0, 0), (np.nan, 0, 0)],
        "progress": ["yes", np.ones(2)],
        "checkpoint": [3, __file__],
    }.items(),
)
def test_a_bad_option_is_named(name, values, no_scheme):
    for value in values:
        with pytest.raises(hf.InputError, match=rf"\b{name}\b"):
            solve(**{name: value})


def test_a_function_keeps_its_own_errors(method):
    def f(x, y, z):
        raise KeyError("mine")

    with pytest.raises(KeyError, match="mine"):
        solve(hf.Poisson(f), method=method)


def test_an_unresolved_domain(method):
    with pytest.raises(hf.InputError, match=r"domain.*n=16|n=16.*domain"):
        solve(domain=hf.Box([0] * 3, [1, 1, 0.01]), method=method)


def test_an_empty_domain():
    with pytest.raises(hf.InputError, match="domain is empty"):
        solve(domain=BALL - hf.Ball(radius=2))


def test_each_part_of_a_domain_needs_its_constant_fixed(method):
    half = hf.Mixed([(lambda x, y, z: x < 0, ZERO)], hf.Neumann(0))
    for boundary in (hf.Neumann(0), half):
        with pytest.raises(hf.InputError, match="domain has 2 separate parts"):
            solve(domain=PAIR, boundary=boundary, method=method)
    u = solve(hf.Poisson(0), PAIR, hf.Robin(2, 6), n=10, method=method)
    np.testing.assert_allclose(u.values, 3, atol=1e-4)


def test_too_much_curvature(no_scheme):
    with pytest.raises(hf.InputError, match=r"kappa integrates to about 4\.[56]"):
        solve(hf.GaussCurvature(1.1))


@pytest.mark.parametrize("n", [2000, 10**12, 1e200])
def test_the_largest_n_that_fits_is_named(n, method, monkeypatch):
    class Fits(Exception):
        pass

    def fits(*_):
        raise Fits

    monkeypatch.setattr(budget, "available_memory", lambda threads: 10**8)
    monkeypatch.setattr(Continuation, "method", fits)
    for attempt in (solve, lambda **options: hf.transport(BALL, BALL, **options)):
        with pytest.raises(hf.InputError, match=r"^n=\d+ needs") as caught:
            attempt(n=n, method=method)
        largest = int(re.search(r"fits is n=(\d+)", str(caught.value))[1])
        with pytest.raises(hf.InputError, match="memory"):
            attempt(n=largest + 1, method=method)
        if n == 2000:
            with pytest.raises(Fits):
                attempt(n=largest, method=method)


def test_a_singular_problem_is_refused_where_only_a_smooth_one_fits(monkeypatch):
    monkeypatch.setattr(budget, "available_memory", lambda threads: 2 * 10**7)
    with pytest.raises(hf.InputError, match="if u is singular") as caught:
        EXAMPLES["smooth"].solve(100)
    largest, safe = map(int, re.search(r"fits is n=(\d+), or (\d+)", str(caught.value)).groups())
    assert EXAMPLES["smooth"].solve(largest).converged
    assert EXAMPLES["c1"].solve(safe).converged
    with pytest.raises(hf.InputError, match=f"fits is n={safe}$"):
        EXAMPLES["c1"].solve(largest)


@pytest.mark.parametrize(
    "arguments, message",
    [
        ({"source": PAIR, "method": "adaptive"}, "source must be connected.*conservative"),
        ({"source": None}, "source must be a domain"),
        ({"target": PAIR, "method": "adaptive"}, "target must be convex.*conservative"),
        (
            {"target_density": lambda x, y, z: x > 0, "method": "monotone"},
            "target_density vanishes.*conservative",
        ),
        ({"target_density": lambda x, y, z: np.sqrt(x)}, "target_density must be finite"),
        ({"source_density": lambda x, y, z: np.sqrt(x)}, "source_density must be finite"),
        ({"source_density": lambda x, y, z: x}, "source_density must not be negative"),
        ({"source_density": 0}, "source_density has no mass"),
        ({"floor": -1}, "floor must be positive"),
        ({"method": "fast"}, "method must be one of"),
        ({"eigenvalue": "shift"}, "no option 'eigenvalue'"),
    ],
)
def test_transport_refuses(arguments, message, no_grid):
    with pytest.raises(hf.InputError, match=message):
        hf.transport(**{"source": BALL, "target": BALL, "n": 8} | arguments)
