"""Algorithms 1 and 2 converge to exact solutions, through `solve(method="reference")`."""

import os
import subprocess
import sys

import numpy as np
import pytest

import hessframe as hf
from hessframe.gallery import EXAMPLES, PAPER, rotated, rotation

# The method is of low order, and on these coarse grids it rightly warns of its error.
pytestmark = pytest.mark.filterwarnings("ignore:the error at n=:hessframe.AccuracyWarning")

CENTRE, AXES, TURN = np.array([0.1, 0, 0]), (0.5, 0.4, 0.35), rotation((1, 0.2, 0.3))
ELLIPSOID = hf.Ellipsoid(CENTRE, AXES, TURN)
CUBE = hf.Box((-0.5,) * 3, (0.5,) * 3)
CONVEX, SADDLE = rotated(1, 1.5, 2), rotated(-1, 2, 3)
SLANTS = np.array([(1, 0.3, 0.2), (0, 1, -0.7)])
ALONG = np.einsum("ja,ab,jb->j", SLANTS, CONVEX, SLANTS) / (SLANTS**2).sum(axis=1)


def quadratic(hessian):
    return lambda *x: np.einsum("ap,ab,bp->p", np.array(x), hessian, np.array(x)) / 2


def flux(hessian, domain):
    return lambda *x: np.einsum("ap,ab,pb->p", np.array(x), hessian, domain.normal(np.array(x).T))


def solve(*problem, n, **options):
    return hf.solve(*problem, n=n, method="reference", **options)


def error(u, exact):
    errors = u.values - exact(*u.points.T)
    return np.abs(errors).max() if u.c is None else np.ptp(errors) / 2


@pytest.mark.parametrize("name", PAPER)
def test_the_papers_examples_gain_at_least_the_square_root_of_h(name):
    example = PAPER[name]
    coarse, fine = (example.solve(n, method="reference") for n in (8, 16))
    assert example.error(fine) < example.error(coarse) / np.sqrt(2)
    if example.c is not None:
        assert abs(fine.c - example.c) < abs(coarse.c - example.c) / 2 < 0.2
    assert 0.5 < fine.error / example.error(fine) < 7


@pytest.mark.parametrize("name", [*PAPER, "smooth-mixed", "obstacle", "c1"])
def test_multigrid_solves_the_equations_of_the_last_stage_as_the_sweeps_do(name):
    """At width 1 no earlier stage chooses frames, so the two solve the very same equations."""
    options = {"n": 12, "method": "reference", "tol": 1e-9, "width": 1}
    swept, fast = (EXAMPLES[name].solve(**options, inner=inner) for inner in (None, "multigrid"))
    np.testing.assert_allclose(fast.values, swept.values, atol=1e-8)
    assert fast.c == pytest.approx(swept.c, abs=1e-7)


@pytest.mark.parametrize("name", ["monge-ampere", "neumann"])
def test_multigrid_takes_far_fewer_steps_to_the_same_error(name):
    example = PAPER[name]
    swept, fast = (
        example.solve(24, method="reference", inner=inner) for inner in (None, "multigrid")
    )
    assert fast.iterations < swept.iterations / 2
    assert example.error(fast) == pytest.approx(example.error(swept), rel=0.05)


def test_an_envelope_that_starts_from_its_solution_takes_no_step():
    """Its shortlists begin empty, and at a solution the least differences are all about zero."""
    solved = PAPER["convex-envelope"].solve(14, method="reference", tol=1e-8)
    assert PAPER["convex-envelope"].solve(14, method="reference", initial=solved).iterations == 0


def test_multigrid_does_not_cycle_where_f_vanishes():
    assert (
        EXAMPLES["c1"]
        .solve(20, method="reference", inner="multigrid", max_iterations=100)
        .converged
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "reference", "inner": "jacobi"}, "inner must be"),
        ({"inner": "gauss-seidel"}, "is for method='reference'"),
    ],
)
def test_a_wrong_inner_iteration_is_refused(options, message):
    with pytest.raises(hf.InputError, match=message):
        PAPER["neumann"].solve(8, **options)


@pytest.mark.parametrize("name", ["smooth", "pucci-min", "arctan"])
def test_the_estimate_sees_the_stall_of_algorithm_1(name):
    """There the grids agree to a fifth of their error."""
    u = EXAMPLES[name].solve(24, method="reference", inner="multigrid")
    assert 0.6 < u.error / EXAMPLES[name].error(u) < 2


def test_the_rate_of_the_monge_ampere_example_holds_over_two_doublings():
    example, grids = PAPER["monge-ampere"], (10, 14, 22, 30, 42)
    errors = [example.error(example.solve(n, method="reference")) for n in grids]
    assert np.polyfit(np.log(grids), np.log(errors), 1)[0] < -0.5
    assert np.polyfit(np.log(grids[1:]), np.log(errors[1:]), 1)[0] < -0.5


@pytest.mark.parametrize(
    ("equation", "hessian"),
    [
        (hf.Poisson(-4), SADDLE),
        (hf.MongeAmpere(3), CONVEX),
        (hf.Lagrangian(np.arctan([1, 1.5, 2]).sum()), CONVEX),
        (hf.Pucci(1, 3, 14), SADDLE),
        (hf.Pucci(1, 3, 2, "min"), SADDLE),
        (hf.Spectral(np.log, np.exp, 3), CONVEX),
        (hf.Spectral(np.exp, np.log, np.log(np.exp([1, 1.5, 2]).sum())), CONVEX),
        (
            hf.DirectionalFunction(
                lambda x, y, z, u, d: ALONG[0] + ALONG[1] ** 3 - d[0] - d[1] ** 3, SLANTS
            ),
            CONVEX,
        ),
    ],
    ids=lambda value: type(value).__name__,
)
def test_each_family_finds_a_rotated_quadratic(equation, hessian):
    exact = quadratic(hessian)
    u = solve(equation, ELLIPSOID, hf.Dirichlet(exact), n=12)
    assert error(u, exact) < 0.05 * np.ptp(u.values)


def test_directions_off_the_lattice_converge():
    equation, exact = hf.Directional(SLANTS, -ALONG.min()), quadratic(CONVEX)
    coarse, fine = (solve(equation, ELLIPSOID, hf.Dirichlet(exact), n=n) for n in (12, 36))
    assert error(fine, exact) < error(coarse, exact) / np.sqrt(3) < 0.01


@pytest.mark.parametrize(
    "domain",
    [
        hf.Box((-0.5, -0.4, -0.3), (0.5, 0.4, 0.33)),
        hf.Polytope([[0, 0, 0], [1, 0, 0.1], [0.2, 1, 0], [0.1, 0.2, 1]]),
        hf.Torus(major=0.35, minor=0.2),
        CUBE - hf.Box((0, 0.03, -1), (1, 1, 1)),
    ],
    ids=["box", "tetrahedron", "torus", "notched"],
)
@pytest.mark.parametrize("kind", ["Neumann", "Robin", "Mixed"])
def test_derivative_conditions_are_first_order_with_edges_and_holes(domain, kind):
    exact, g = quadratic(SADDLE), flux(SADDLE, domain)
    boundary = {
        "Neumann": hf.Neumann(g),
        "Robin": hf.Robin(2, lambda *x: g(*x) + 2 * exact(*x)),
        "Mixed": hf.Mixed([(lambda x, y, z: y - x > 0.1, hf.Neumann(g))], hf.Dirichlet(exact)),
    }[kind]
    options = {"width": 2, "eigenvalue": "shift" if kind == "Neumann" else None}
    coarse, fine = (solve(hf.Poisson(-4), domain, boundary, n=n, **options) for n in (9, 18))
    assert error(fine, exact) < 0.6 * error(coarse, exact) < 0.15


def test_transport_onto_a_rotated_ellipsoid_converges_with_its_eigenvalue():
    turn, axes, _ = np.linalg.svd(CONVEX @ TURN * AXES)
    boundary = hf.Transport(hf.Ellipsoid(CONVEX @ CENTRE, axes, turn))
    coarse, fine = (
        solve(hf.MongeAmpere(1), ELLIPSOID, boundary, n=n, eigenvalue="scale") for n in (8, 16)
    )
    assert error(fine, quadratic(CONVEX)) < 0.6 * error(coarse, quadratic(CONVEX)) < 0.02
    assert abs(fine.c - 3) < 0.5 * abs(coarse.c - 3)


def test_a_zero_right_side_cannot_be_scaled():
    with pytest.raises(hf.InputError, match="zero"):
        solve(hf.MongeAmpere(0), ELLIPSOID, hf.Neumann(1), n=6)


def test_an_obstacle_problem_finds_its_free_boundary():
    """Δu = 6 where u > 0, and u = 0 on the ball of radius ½."""

    def exact(x, y, z):
        r = np.maximum(np.sqrt(x * x + y * y + z * z), 0.5)
        return r * r + 0.25 / r - 0.75

    equation = hf.Obstacle(hf.Poisson(-6), lower=0)
    grids = (10, 20, 30)
    coarse, u, fine = (solve(equation, hf.Ball(), hf.Dirichlet(exact), n=n, width=2) for n in grids)
    radius = np.linalg.norm(u.points, axis=1)
    assert error(u, exact) < 0.015
    assert error(fine, exact) < error(coarse, exact) / 2
    assert radius[u.contact].max() < 0.5 + u.h
    assert radius[~u.contact].min() > 0.5 - u.h


def test_raising_the_boundary_data_never_lowers_the_solution():
    exact = quadratic(CONVEX)
    bump = lambda x, y, z: exact(x, y, z) + np.maximum(np.sin(20 * x * y + 9 * z), 0)  # noqa: E731
    equation = hf.Directional(SLANTS, -1)
    low, high = (solve(equation, ELLIPSOID, hf.Dirichlet(g), n=12, tol=1e-9) for g in (exact, bump))
    assert (high.values >= low.values - 1e-9).all()


@pytest.mark.parametrize(("length", "size", "shift"), [(1e-6, 1e6, 0), (1e6, 1e-6, 0), (1, 1, 1e6)])
def test_the_answer_does_not_depend_on_units_or_place(length, size, shift):
    def values(length, size, shift):
        domain = hf.Ellipsoid(length * CENTRE + shift, length * np.array(AXES), TURN)
        boundary = hf.Dirichlet(
            lambda *x: size * quadratic(CONVEX)(*(np.array(x) - shift) / length)
        )
        u = solve(hf.MongeAmpere(3 * size**3 / length**6), domain, boundary, n=10)
        return u.values / size

    np.testing.assert_allclose(values(length, size, shift), values(1, 1, 0), atol=1e-6)


def test_the_answer_is_the_same_on_any_number_of_threads():
    script = """
import numba, numpy as np
from hessframe.gallery import PAPER
from hessframe.reference import differences
from hessframe.reference.inner import gauss_seidel
differences.BLOCK, gauss_seidel.BLOCK = 3000, 500
answers = []
for threads in (1, 3):
    numba.set_num_threads(threads)
    answers.append(PAPER["lagrangian"].solve(12, method="reference"))
assert np.array_equal(answers[0].values, answers[1].values) and answers[0].c == answers[1].c
"""
    environment = os.environ | {"NUMBA_NUM_THREADS": "3"}
    subprocess.run([sys.executable, "-c", script], env=environment, check=True)


@pytest.mark.parametrize("steps", [4, 17])
def test_an_interrupted_solve_resumes_to_the_same_answer(tmp_path, steps):
    options = {"n": 12, "method": "reference"}
    example, checkpoint = PAPER["lagrangian"], tmp_path / "checkpoint"
    with pytest.raises(hf.ConvergenceError):
        example.solve(**options, max_iterations=steps, checkpoint=checkpoint)
    resumed, whole = example.solve(**options, checkpoint=checkpoint), example.solve(**options)
    np.testing.assert_array_equal(resumed.values, whole.values)
    assert resumed.iterations == whole.iterations
