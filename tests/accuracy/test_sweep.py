"""A slice of `make sweep`."""

import numpy as np
import pytest
from benchmarks.random_problems import random_example
from benchmarks.trials import trial


@pytest.mark.parametrize("first", [1000, 1010, 1020])
def test_random_problems_are_right_or_say_so(first):
    trials = [trial(seed) for seed in range(first, first + 10)]
    assert not [str(each) for each in trials if each.failure or each.silently_wrong]
    assert sum(each.converges for each in trials) >= 8
    assert min(ratio for each in trials for ratio in each.estimate_ratios) > 0.1


@pytest.mark.parametrize("seed", [555, 777, 898])
def test_a_ball_goes_onto_a_slender_ellipsoid(seed):
    found = trial(seed)
    assert "transport" in found.summary and not found.failure and found.errors[1] < 1e-3


@pytest.mark.parametrize("seed", [136, 285, 578, 1413])
def test_a_needle_has_no_spurious_map(seed):
    """Spurious ones err by 2% to 40%."""
    found = trial(seed)
    assert not found.failure and max(found.errors) < 1e-2 and found.errors[1] < 4e-3


def test_pucci_at_a_large_ratio_settles_where_dirichlet_data_meet_a_flux_condition():
    example = random_example(6015)
    assert example.summary == "pucci, implicit, mixed, condition number 480"
    u = example.solve(14)
    assert example.error(u) < 3e-3 * np.ptp(u.values)
