import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from hessframe.numerics.eigen import compose, eigen
from hessframe.stencils.selling import dominant, packed, selling


def random_matrices(eigenvalues):
    rotations = Rotation.random(len(eigenvalues), 1).as_matrix()
    return rotations * eigenvalues[:, None] @ rotations.transpose(0, 2, 1)


def matrix_of(stencil):
    return np.einsum("ma,mai,maj->mij", stencil.second, stencil.vectors, stencil.vectors)


def test_selling_writes_any_definite_matrix_with_non_negative_weights():
    matrices = random_matrices(10 ** np.random.default_rng(0).uniform(-3, 0, (2000, 3)))
    stencil = selling(packed(matrices), np.zeros(2000))
    assert (stencil.second >= 0).all()
    np.testing.assert_allclose(matrix_of(stencil), matrices, atol=1e-9)


@pytest.mark.parametrize("vector", [(1, 0, 0), (1, -1, 0), (1, 1, 1), (2, -1, 3)])
def test_a_lattice_direction_gets_one_exact_arm(vector):
    square = np.outer(vector, vector)[None] / np.dot(vector, vector)
    stencil = selling(packed(square), np.array([1e-4]))
    assert np.count_nonzero(stencil.second) == 1
    np.testing.assert_allclose(matrix_of(stencil), square, atol=1e-14)


def test_the_floor_bounds_both_the_error_and_the_width_for_a_singular_matrix():
    matrices, floor = random_matrices(np.tile([1.0, 0, 0], (500, 1))), 1e-3
    stencil = selling(packed(matrices), np.full(500, floor))
    assert np.abs(matrix_of(stencil) - matrices).max() <= floor * (1 + 1e-6)
    assert np.linalg.norm(stencil.vectors, axis=2).max() <= 2 * floor**-0.5


def test_the_dominant_stencil_only_adds_diffusion_along_the_axes():
    matrices = random_matrices(np.tile([1.0, 2, 30], (200, 1)))
    stencil = dominant(packed(matrices))
    added = packed(matrix_of(stencil) - matrices)
    assert (stencil.second >= 0).all()
    assert added[:, :3].min() > -1e-12
    assert np.abs(added[:, 3:]).max() < 1e-12


@pytest.mark.parametrize("scale", [1e-30, 1.0, 1e30])
def test_eigenvalues_agree_with_lapack_even_where_they_coincide(scale):
    wanted = np.random.default_rng(3).normal(size=(1000, 3))
    wanted[:300, 1], wanted[:100, 2], wanted[:10] = wanted[:300, 0], wanted[:100, 0], 0
    matrices = scale * random_matrices(wanted)
    values, vectors = eigen(packed(matrices).T.copy())
    np.testing.assert_allclose(np.sort(values.T), np.linalg.eigvalsh(matrices), atol=1e-10 * scale)
    np.testing.assert_allclose(compose(values, vectors), packed(matrices), atol=1e-8 * scale)
