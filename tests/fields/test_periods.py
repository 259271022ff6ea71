"""Samples of one period, without the end point, cover a periodic box."""

import numpy as np
import pytest

import hessframe as hf

CELL = hf.Box((0, 0), (1, 2), periodic="xy")
CHANNEL = hf.Box((0, 0), (1, 2), periodic="x")


def wave(x, y):
    return np.sin(2 * np.pi * x + 1) * np.cos(np.pi * y)


def one_period(function, start=0.0):
    x, y = np.indices((64, 128)) / 64 + start
    return hf.Sampled(function(x, y), (start, start), (x.max(), y.max()))


@pytest.mark.parametrize("start", [0.0, 1 / 128, -0.37])
def test_a_source_may_begin_anywhere(start):
    f = one_period(lambda x, y: (5 * np.pi**2 + 1) * wave(x, y), start)
    u = hf.solve(hf.Bellman([hf.Linear(np.eye(2), f, c=1)]), CELL, n=96)
    assert np.abs(u.values - wave(*u.points.T)).max() < 3e-3


def test_boundary_data_and_the_entries_of_a_matrix_are_repeated_too():
    x, y = np.indices((64, 129)) / 64
    affine = np.diag([1 / 64, 1 / 64, 1])
    g, one = hf.Sampled(wave(x, y), affine=affine), hf.Sampled(1 + 0 * x, affine=affine)
    equation = hf.Linear([[one, 0], [0, 1]], lambda x, y: 5 * np.pi**2 * wave(x, y))
    u = hf.solve(equation, CHANNEL, hf.Dirichlet(g), n=128, initial=g)
    assert np.abs(u.values - wave(*u.points.T)).max() < 2e-3


def test_a_density_is_repeated():
    density = one_period(lambda x, y: 1 + np.sin(2 * np.pi * x) / 2)
    plan = hf.transport(CELL, CELL, density, n=64)
    x = np.linspace(0, 1, 9)
    moved = plan.map(np.column_stack([x, 1 + 0 * x]))[:, 0]
    np.testing.assert_allclose(moved, x - np.cos(2 * np.pi * x) / (4 * np.pi), atol=2e-3)


def test_less_than_a_period_is_still_refused():
    f = hf.Sampled(np.zeros((63, 128)), affine=np.diag([1 / 64, 1 / 64, 1]))
    with pytest.raises(hf.InputError, match="do not cover the domain"):
        hf.solve(hf.Poisson(f), CELL, n=16)
