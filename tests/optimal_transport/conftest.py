import numpy as np
import pytest

import hessframe as hf


@pytest.fixture(scope="session")
def on_cube():
    return lambda values: hf.Sampled(values, (0, 0, 0), (1, 1, 1), cell_centered=True)


@pytest.fixture(scope="session")
def blobs():
    """Two smooth, rotated mixtures on voxels of a shape."""

    def make(shape=(20, 24, 18), seed=0, haze=0.0):
        random = np.random.default_rng(seed)
        x = (np.moveaxis(np.indices(shape), 0, -1) + 0.5) / shape

        def blob():
            arms = (x - random.uniform(0.35, 0.65, 3)) @ (np.eye(3) + random.normal(0, 0.2, (3, 3)))
            return np.maximum(1 - (arms**2).sum(axis=-1) / 0.09, 0) ** 2

        return blob() + blob() + haze, blob() + blob() + haze

    return make
