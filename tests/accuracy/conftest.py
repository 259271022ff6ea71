import numpy as np
import pytest


@pytest.fixture
def errors():
    """The errors of an example on some grids."""
    return lambda example, grids, **options: np.array(
        [example.error(example.solve(n, **options)) for n in grids]
    )


@pytest.fixture
def order():
    """The fitted order of some errors."""
    return lambda grids, errors: -np.polyfit(np.log(grids), np.log(errors), 1)[0]
