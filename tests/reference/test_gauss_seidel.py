"""A sweep is a triangular solve in each block, with the last sweep's values between blocks."""

import numpy as np
import pytest
from scipy import linalg

from hessframe.machine.threads import block_edges
from hessframe.reference.inner import gauss_seidel
from hessframe.system import Rows


@pytest.mark.parametrize("block", [1000, 70])
@pytest.mark.parametrize("sweeps", [1, 2, 5])
def test_sweeps_equal_triangular_solves(monkeypatch, block, sweeps):
    monkeypatch.setattr(gauss_seidel, "BLOCK", block)
    random, count = np.random.default_rng(0), 300
    own = np.arange(count)[:, None]
    columns = ((own + random.integers(1, count, (count, 6))) % count).astype(np.int32)
    weights = random.random((count, 6)) * (random.random((count, 6)) < 0.7)
    diagonal, right = weights.sum(axis=1) + 0.1, random.normal(size=count)

    matrix = np.diag(diagonal)
    np.subtract.at(matrix, (own, columns), weights)
    blocks = np.searchsorted(block_edges(count, block), np.arange(count), side="right")
    lower = np.tril(matrix) * (blocks[:, None] == blocks)
    expected = np.zeros(count)
    for _ in range(sweeps):
        expected += linalg.solve_triangular(lower, right - matrix @ expected, lower=True)

    rows = Rows(columns, weights, diagonal)
    (found,) = gauss_seidel.GaussSeidel(columns.shape, 1).sweep(rows, (right,), sweeps)
    np.testing.assert_allclose(found, expected, atol=1e-12)
    both = gauss_seidel.GaussSeidel(columns.shape, 2).sweep(rows, (3 * right, right), sweeps)
    np.testing.assert_allclose(both, [3 * expected, expected], atol=1e-11)
