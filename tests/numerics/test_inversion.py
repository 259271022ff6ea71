import numpy as np
import pytest

from hessframe.numerics.inversion import TINY, solve_increasing


def test_roots_of_any_size_are_found_from_a_tiny_step():
    cubes = np.array([-1e90, -8, 0, 1e-90, 27, 1e120])
    roots = solve_increasing(lambda t, which: t**3 - cubes[which], np.zeros(6), np.full(6, TINY))
    np.testing.assert_allclose(roots, np.cbrt(cubes), rtol=1e-13)


def test_the_function_may_be_infinite_on_one_side():
    def excess(t, which):
        with np.errstate(divide="ignore"):
            return np.log(np.maximum(t, 0)) - 1

    roots = solve_increasing(excess, np.array([-5.0, 0, 100]), np.ones(3))
    np.testing.assert_allclose(roots, np.e, rtol=1e-13)


@pytest.mark.parametrize("function", [np.arctan, lambda t: np.where(t < 1, t, np.nan)])
def test_no_root_gives_nan(function):
    wanted = np.array([2.0, function(np.array(0.1))])
    roots = solve_increasing(
        lambda t, which: function(t) - wanted[which], np.zeros(2), np.full(2, 0.3)
    )
    np.testing.assert_allclose(roots, [np.nan, 0.1])
