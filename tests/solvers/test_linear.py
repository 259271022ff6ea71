from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import spsolve

import hessframe as hf
from hessframe.constraint import UpToConstant
from hessframe.forcing import Forcing
from hessframe.gallery import rotated
from hessframe.problem import Problem
from hessframe.sampling.data import DiscreteProblem
from hessframe.schemes.bellman import BellmanScheme
from hessframe.solvers.krylov import conjugate_residuals
from hessframe.solvers.linear import LinearSolver
from hessframe.system import Rows, System

BALL = hf.Ball((0.1, 0, 0.2), 0.5)


def system_for(boundary, n, matrix, up_to_constant=False):
    equation = hf.Linear(matrix, lambda x, y, z: np.sin(5 * x) + y * z, b=(1, -2, 0.5))
    problem = DiscreteProblem.of(Problem(equation, BALL, boundary), n)
    if up_to_constant:
        problem = replace(problem, forcing=Forcing("shift"), constraint=UpToConstant())
    scheme = BellmanScheme(problem, True)
    values = np.zeros(len(scheme.points))
    return LinearSolver(scheme.cells, scheme.nodes), scheme.linearise(values, 0.0), values


def matrix_of(system):
    columns, weights, diagonal = system.rows
    starts = np.arange(0, columns.size + 1, columns.shape[1])
    rest = sparse.csr_array((weights.ravel(), columns.ravel(), starts), shape=(len(diagonal),) * 2)
    return (
        sparse.diags_array(diagonal)
        - rest
        + (0 if system.correction is None else system.correction)
    )


@pytest.mark.parametrize("boundary", [hf.Dirichlet(1), hf.Robin(2, 1)], ids=repr)
def test_it_agrees_with_a_direct_solver(boundary):
    solver, system, values = system_for(boundary, 14, rotated(1, 3, 20))
    wanted = spsolve(matrix_of(system).tocsc(), -system.residual)
    np.testing.assert_allclose(
        solver.solve(system, values, 1e-5)[0], wanted, atol=1e-3 * np.abs(wanted).max()
    )


def test_it_finds_the_constant_of_a_floating_problem():
    solver, system, values = system_for(hf.Neumann(1), 14, rotated(1, 2, 4), up_to_constant=True)
    change, c = solver.solve(system, values, 1e-5)
    left = matrix_of(system) @ change + c * system.d_residual_dc + system.residual
    assert np.linalg.norm(left) < 1e-4 * np.linalg.norm(system.residual)


@pytest.mark.parametrize("matrix", [np.eye(3), rotated(1, 3, 20)], ids=["isotropic", "anisotropic"])
def test_the_cycles_hardly_grow_with_n(matrix):
    cycles = []
    for n in (24, 96):
        solver, system, values = system_for(hf.Dirichlet(0), n, matrix)
        solver.solve(system, values, 1e-3)
        cycles.append(solver.cycles)
    assert cycles[1] <= min(2 * cycles[0], 16)


def test_the_krylov_method_gets_past_a_step_that_gains_nothing():
    turn = np.array([[0, 1], [-1, 0]], np.float32)
    x = conjugate_residuals(lambda r: (r.copy(), turn @ r), np.array([1.0, 2.0]), 1e-5, 10, 10)[0]
    np.testing.assert_allclose(turn @ x, [1, 2], atol=1e-5)


def test_aggregates_keep_to_layers_once_plain_ones_prove_slow():
    """Each plane is coupled along x or along y, in turns, and hardly across."""
    n = 40
    cells = np.argwhere(np.ones((n, n, n))).astype(np.int32)
    steps = np.repeat(np.eye(3, dtype=int), 2, axis=0) * np.tile([1, -1], 3)[:, None]
    ends = cells[:, None] + steps
    strengths = np.where(np.arange(6) // 2 == cells[:, 2:] % 2, 1.0, 1e-4)
    columns = np.ravel_multi_index(tuple(ends.T), (n, n, n), "clip").T.astype(np.int32, order="C")
    rows = Rows(columns, strengths * ((ends >= 0) & (ends < n)).all(axis=2), strengths.sum(axis=1))
    system = System(rows, np.random.default_rng(0).normal(size=n**3))
    solver, cycles = LinearSolver(cells, n**3), []
    for _ in range(2):
        change = solver.solve(system, system.residual, 1e-4)[0]
        cycles.append(solver.cycles)
    left = rows.diagonal * change - (rows.weights * change[columns]).sum(axis=1) + system.residual
    assert np.linalg.norm(left) < 2e-4 * np.linalg.norm(system.residual)
    assert cycles[1] < cycles[0] / 2
