"""A slice of `make sweep`."""

import pytest

from hessframe.gallery.trials import trial


@pytest.mark.parametrize("first", [1000, 1010, 1020])
def test_random_problems_are_right_or_say_so(first):
    trials = [trial(seed) for seed in range(first, first + 10)]
    assert not [str(each) for each in trials if each.failure or each.silently_wrong]
    assert sum(each.converges for each in trials) >= 8
    assert min(ratio for each in trials for ratio in each.estimate_ratios) > 0.1
