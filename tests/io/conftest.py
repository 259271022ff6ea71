from pathlib import Path

import pytest

from hessframe.io import load


@pytest.fixture(scope="session")
def frozen():
    """The stores of format 1, which are never rewritten."""
    return Path(__file__).parents[1] / "data" / "solutions-1"


@pytest.fixture(scope="session")
def obstacle(frozen):
    return load(frozen / "obstacle.zarr")


@pytest.fixture(scope="session")
def transport(frozen):
    return load(frozen / "transport.zarr")
