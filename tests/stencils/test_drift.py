import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from hessframe.stencils.drift import added_diffusion, with_drift
from hessframe.stencils.selling import packed, selling

COUNT = 400
SPECTRA = [(1.0, 3, 9), (1e-3, 0.1, 1), (0.0, 0, 1), (0.0, 0, 0)]


def stencil_of(matrices, drift):
    return with_drift(selling(packed(matrices), np.full(COUNT, 1e-4)), drift)


def turned(eigenvalues):
    rotations = Rotation.random(COUNT, 1).as_matrix()
    return rotations * eigenvalues @ rotations.transpose(0, 2, 1)


def drifts():
    random = np.random.default_rng(2)
    return random.normal(size=(COUNT, 3)) * 10 ** random.uniform(-3, 2, (COUNT, 1))


@pytest.mark.parametrize("eigenvalues", SPECTRA)
def test_the_shares_of_a_drift_sum_to_it(eigenvalues):
    stencil = stencil_of(turned(eigenvalues), drift := drifts())
    total = np.einsum("ma,mai->mi", stencil.first, stencil.vectors)
    np.testing.assert_allclose(total, drift, atol=1e-8)


@pytest.mark.parametrize("eigenvalues", SPECTRA)
def test_it_adds_no_more_than_upwinding_and_nothing_along_an_axis_without_drift(eigenvalues):
    drift = drifts() * (1, 0, 1)
    added = added_diffusion(stencil_of(turned(eigenvalues), drift))
    assert (added[:, :3].sum(axis=1) <= np.abs(drift).sum(axis=1) / 2 + 1e-9).all()
    assert np.abs(added[:, [1, 3, 4, 5]]).max() < 1e-9


def test_each_axis_of_a_diagonal_matrix_gains_just_what_it_lacks():
    diagonal, drift = np.random.default_rng(0).choice([0, 0.01, 1, 5], (COUNT, 3)), drifts()
    added = added_diffusion(stencil_of(diagonal[:, None] * np.eye(3), drift))
    np.testing.assert_allclose(added[:, :3], np.maximum(abs(drift) / 2 - diagonal, 0), atol=1e-9)


def test_a_weak_drift_adds_nothing_and_needs_no_more_arms():
    stencil = stencil_of(turned((1.0, 3, 9)), np.clip(drifts(), -0.3, 0.3))
    assert stencil.first.shape == (COUNT, 6) and not added_diffusion(stencil).any()
